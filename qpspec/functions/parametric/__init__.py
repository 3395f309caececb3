"""Functions of s and of parameters."""
