"""The models, which check the options and run the procedures."""
