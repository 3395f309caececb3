"""Evenly sampled records, and their files."""
