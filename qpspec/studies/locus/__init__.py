"""Roots followed along one parameter."""
