"""From a formula and a table of cases to a fitted model."""
