"""Models: data and exact algebra, without analysis."""
