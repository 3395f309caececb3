"""Stability, norms, margins and responses."""
