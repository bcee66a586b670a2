"""From containers, tables and files to labelled observations."""
