"""From an R-style formula and a table to a design matrix."""
