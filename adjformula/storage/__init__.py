"""How results are pickled, and how the pickles of earlier versions are opened."""
