"""Families in doubles, with exact derivatives by their parameters. No proof rests on them."""
