"""Certificates: what a check claims in the verifier's terms, the search for evidence, and the file."""
