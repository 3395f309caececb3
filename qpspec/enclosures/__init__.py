"""Values with proved error bounds on batches of discs."""
