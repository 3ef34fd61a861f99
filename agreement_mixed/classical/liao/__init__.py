"""Liao's agreement interval."""
