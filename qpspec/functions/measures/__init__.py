"""What the H2 norm and the pseudospectrum need of a model."""
