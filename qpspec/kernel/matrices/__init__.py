"""Matrix functions on cells: inverses, determinants, Schur complements and singular values."""
