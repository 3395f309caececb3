"""Gain, phase and delay margins."""
