"""Errors, limits, budgets, display, progress and atomic writes, for `qpspec` and `imc` alike."""
