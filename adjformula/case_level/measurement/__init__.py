"""Covariates that are measured with error: which they are, their calibration, and the errors."""
