"""Roots, poles and zeros."""
