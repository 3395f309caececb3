"""The mathematics of a design: the plant model, the conditions on the filter, its poles and its zeros."""
