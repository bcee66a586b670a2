"""Whole analyses: a fit, a comparison, and a check on planted nulls."""
