"""One file for each family, all behind one protocol."""
