"""A finished design: making it, asking it questions, and its files."""
