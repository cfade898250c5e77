"""From a grid of cells, as a text file or a sheet has it, to a table of typed columns."""
