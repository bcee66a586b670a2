"""The analyses of series: a fit, a comparison, and a check on planted nulls."""
