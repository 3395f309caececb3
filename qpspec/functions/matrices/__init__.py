"""Systems given by matrices."""
