"""Numba kernels, which take arrays, fill or return arrays, and release the GIL."""
