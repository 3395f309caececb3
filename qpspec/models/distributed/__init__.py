"""Distributed delays: integrals over the past, which are entire functions of s."""
