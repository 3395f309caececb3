"""Delay systems given by matrices."""
