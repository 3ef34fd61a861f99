"""Chance-corrected agreement on categories."""
