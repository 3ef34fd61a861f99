"""Drawing, from plain arrays and tables."""
