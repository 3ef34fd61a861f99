"""Fits made by statsmodels, the user's own or ours, as estimators."""
