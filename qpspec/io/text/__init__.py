"""Models from text."""
