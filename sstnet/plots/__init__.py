"""Figures and the report. Each `plot_*` function takes an `ax` and returns it."""
