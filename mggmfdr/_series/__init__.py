"""The analysis of series: graphs within subjects, over time and between subjects."""
