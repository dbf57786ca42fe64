"""The model of `by="texture"`: a Gaussian mixture of filter energies, with autoregressive contours."""
