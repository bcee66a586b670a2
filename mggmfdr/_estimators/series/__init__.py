"""The graphs of series: within subjects, over time, and between subjects. Not in the paper."""
