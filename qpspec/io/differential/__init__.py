"""Differential equations in time, as models."""
