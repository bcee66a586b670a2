"""The way in, for every model and for R.

1. `files` turns a path into a `Table` or into arrays. It knows no model.
2. `tables` and `containers` turn those, and anything in memory, into a `Cube` of values and labels.
   `observations` and `series` then name its axes and choose its nodes.
3. The values are screened when they are prepared, together with the `Doubt`s raised here.

"Row" and "col" mean the axes of an observed matrix, so a table's records are called its lines. A
key is a column of a table that says which observation or node a value belongs to.
"""
