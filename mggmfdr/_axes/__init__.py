"""What estimators and variances share: one axis given the others, and its statistics."""
