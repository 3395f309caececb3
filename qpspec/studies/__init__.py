"""How spectra and norms change with parameters."""
