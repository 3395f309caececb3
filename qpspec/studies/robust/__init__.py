"""Proofs over whole ranges of parameters."""
