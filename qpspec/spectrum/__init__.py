"""Finding roots, and proving that none is missing."""
