"""Latent graphs within subjects. Long series have thresholds of their own, and short ones share."""
