"""How the true effects vary between units: their spread, shrinkage and outliers."""
