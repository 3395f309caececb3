"""Difference operators, which decide where the roots of a neutral equation go at high frequency."""
