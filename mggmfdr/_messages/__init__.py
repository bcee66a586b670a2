"""Notes, warnings and refusals as data, which each interface puts into its own words."""
