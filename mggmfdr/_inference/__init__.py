"""What every model shares: the pipeline, the jackknife and the tests of pairs."""
