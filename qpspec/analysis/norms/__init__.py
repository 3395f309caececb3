"""H-infinity norms and peak gains."""
