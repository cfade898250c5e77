"""From variables to the columns of the design matrix."""
