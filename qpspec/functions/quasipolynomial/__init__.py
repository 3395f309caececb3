"""Sums of polynomials times delays."""
