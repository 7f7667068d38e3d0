"""Fitting tensors to the logarithm of the signal, with and without constraints."""
