"""Finding the roots of one function."""
