"""From a table to the rows and variables that a model can use."""
