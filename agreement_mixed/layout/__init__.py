"""From a table as people keep it to one reading a row, with each column's role."""

from agreement_mixed.layout.loading import load
from agreement_mixed.layout.outcome import Arranged, Candidate, Loaded, UnclearLayoutError

__all__ = ["Arranged", "Candidate", "Loaded", "UnclearLayoutError", "load"]
