"""Size limits, set well above real use. Past one, the package refuses at once."""

from agreement_mixed.errors import LimitError
from agreement_mixed.notes import Part

OBSERVERS = 100
"""Fixed observers. Random ones have no limit."""
CONDITIONS = 100
CELLS_PER_SUBJECT = 2_000
"""Groups of exchangeable readings within a subject: the order of its covariance matrix."""
FORMULA_LENGTH = 2_000
FIXED_EFFECTS = 500
VARIANCE_PARAMETERS = 250
READING_PAIRS = 1_000_000_000
"""Pairs of readings to which a disagreement function is applied one by one."""
RESAMPLES = 1_000_000
ARRAY_ELEMENTS = 250_000_000
"""The largest working array that a fit may need: 2 GB of doubles."""
FILE_BYTES = 500_000_000
WORKBOOK_BYTES = 1_000_000_000
"""The contents of a workbook or Parquet file once unpacked."""
FILE_COLUMNS = 16_384
FILE_CELLS = 50_000_000


def enforce(count: int, limit: int, what: str, *advice: Part) -> None:
    """Refuse a count of `what` that is past its limit."""
    if count > limit:
        said = f"Too many {what}: {count:,}, and the limit is {limit:,}."
        raise LimitError(said, " " * any(advice), *advice, code="too_large")
