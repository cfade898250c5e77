"""Tables too large for memory: where their rows come from, and passes over them on Dask."""
