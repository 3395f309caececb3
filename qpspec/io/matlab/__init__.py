"""MATLAB's .mat files: their variables, and the model that those mean."""
