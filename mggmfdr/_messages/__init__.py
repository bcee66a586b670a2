"""Notes, warnings and errors as data, which Python, R and the command line each put into words."""
