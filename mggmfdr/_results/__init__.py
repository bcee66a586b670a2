"""The results of a fit, and every way of showing and keeping them."""
