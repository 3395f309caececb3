"""Analytic functions beyond quasi-polynomials: real powers, logarithms, and exponentials and sines of anything."""
