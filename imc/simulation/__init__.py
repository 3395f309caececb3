"""The sampled loop with linear plants."""
