"""A plant, or a disturbance's harmonics, from a log."""
