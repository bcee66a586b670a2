"""Conversion of lists, arrays, long tables and folders to one time series for each subject."""
