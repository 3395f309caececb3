"""Models from text, files and other libraries."""
