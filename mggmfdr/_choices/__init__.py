"""The options that a fit sets by itself, from the margins and the time course. This is ours.

No choice looks at an edge. They are made in this order, once for all the groups of a comparison:
gaps and clusters, the course in time, and the scales and the shape. The option `latent` and any
redundant nodes are settled by the fit, which alone knows whether it can use them.

Each step sees the data as the earlier steps leave them, and without the later options, even those
that the user gave. So passing the choices back leads to the same fit.

The files here hold the tests, on plain arrays. The `choices.py` of `_separable` and of `_series`
apply them to the two kinds of data.
"""
