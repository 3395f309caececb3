"""Estimates for systems too large for their exact determinant."""
