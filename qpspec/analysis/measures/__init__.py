"""The H2 norm, the distance to instability, and pseudospectra."""
