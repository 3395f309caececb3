"""Frequency responses and their plots."""
