"""The analysis of matrices and tensors, whose covariance is a Kronecker product."""
