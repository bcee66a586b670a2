"""What is written to disk: saved results, and edge lists and graphs for other programs."""
