"""From labelled observations to checked, transformed and adjusted ones."""
