"""Functions with parameters or distributed delays. A single model is a family whose box has no sides."""
