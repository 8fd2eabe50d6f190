"""A multivariate normal model of the rows, on learned scales, with calibrated distances."""
