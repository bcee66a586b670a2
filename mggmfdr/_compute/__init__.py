"""Passes over the observations, wherever those are kept."""
