"""Families whose delays keep their identity, are distributed, or whose known roots are left out."""
