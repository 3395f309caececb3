"""Everything that may be wrong. What a search finds counts only once the kernel has proved it."""
