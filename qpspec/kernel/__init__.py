"""Everything that a proof trusts, written once for every kind of function."""
