"""Stability verdicts and spectral abscissae."""
