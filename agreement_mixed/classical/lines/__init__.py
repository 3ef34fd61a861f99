"""Straight lines between two methods that both have error."""
