"""Graphs of the normal variables behind ratings, yes/no items and values with a floor."""
