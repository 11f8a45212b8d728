"""The public multivariate laws."""
