"""Series: observations that are keyed by subject and by time."""
