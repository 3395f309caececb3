"""Entire quotients: quasi-polynomials with holds and distributed delays."""
