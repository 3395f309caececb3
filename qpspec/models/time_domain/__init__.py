"""Models as equations in time."""
