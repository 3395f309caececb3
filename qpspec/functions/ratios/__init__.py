"""Transfer functions on the imaginary axis."""
