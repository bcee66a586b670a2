"""Fits of matrices and tensors with missing cells, by the EM algorithm. Not in the paper."""
