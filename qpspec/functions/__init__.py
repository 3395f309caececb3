"""The kinds of function. Each gives the kernel its enclosures, its tail and its behaviour at the origin."""
