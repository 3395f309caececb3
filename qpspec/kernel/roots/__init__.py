"""Proofs that count roots and isolate them."""
