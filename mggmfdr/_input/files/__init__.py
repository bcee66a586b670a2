"""Readers of data files: delimited text, Excel, Parquet, Stata, SPSS, NumPy and MATLAB."""
