"""A summary as text, HTML or LaTeX, and the report as a page."""
