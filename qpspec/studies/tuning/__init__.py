"""Tuning: an unproved search, and a proof about what it found."""
