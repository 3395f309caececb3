"""The controller in discrete time: sampling, running and exporting it."""
