"""The checks that every fit gets, and the findings that they lead to."""
