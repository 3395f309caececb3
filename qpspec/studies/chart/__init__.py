"""Stability on a grid of two parameters."""
