"""How well readings repeat."""
