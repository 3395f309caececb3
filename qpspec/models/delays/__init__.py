"""Which delays of a model are the same thing, and which only have the same value."""
