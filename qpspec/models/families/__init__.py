"""Models with free parameters."""
