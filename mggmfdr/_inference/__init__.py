"""From Gram matrices to edge statistics and discoveries.

The code treats one axis at a time. For the column graph the nodes are the q columns and the
*other* axis has length p; for the row graph it is the reverse.
"""
