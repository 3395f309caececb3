"""Matrices of models, and systems connected to one another."""
