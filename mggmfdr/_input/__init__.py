"""Reading containers, tables and files into labelled observations.

"Row" and "col" mean the axes of an observed matrix, so a table's records are called its lines. A
key is a column of a table that says which observation, row or column a value belongs to.
"""
