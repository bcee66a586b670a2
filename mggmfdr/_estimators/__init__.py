"""Estimators: from the data to an estimate for every pair of an axis."""
