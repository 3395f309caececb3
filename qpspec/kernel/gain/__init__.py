"""Proofs about a gain along the imaginary axis."""
