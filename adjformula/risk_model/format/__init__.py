"""The risk model as plain data, and its file. A file is never trusted."""
