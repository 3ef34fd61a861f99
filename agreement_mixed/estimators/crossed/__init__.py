"""Subjects crossed with observers, both drawn at random."""
