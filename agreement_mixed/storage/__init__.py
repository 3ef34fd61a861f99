"""Fits and estimates as versioned plain data, which names no module of the package."""

from agreement_mixed.storage.stored import Call, Origin, Stored, load

__all__ = ["Call", "Origin", "Stored", "load"]
