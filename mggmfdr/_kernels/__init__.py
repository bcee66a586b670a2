"""Numba kernels: arrays in, arrays out. Each releases the GIL and works on a range of nodes."""
