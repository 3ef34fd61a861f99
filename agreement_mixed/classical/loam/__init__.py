"""Limits of agreement with the mean."""
