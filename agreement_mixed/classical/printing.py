"""How the classical methods' tables are headed."""

import pandas as pd

COLUMNS = ("estimate", "std_error", "conf_low", "conf_high")


def for_reading(table: pd.DataFrame, confidence_level: float) -> pd.DataFrame:
    """A tidy table with short headings, and without its empty columns."""
    level = f"{100 * confidence_level:g}%"
    headings = {"std_error": "SE", "conf_low": f"{level} low", "conf_high": f"{level} high"}
    return table.dropna(axis=1, how="all").rename(columns=headings | {"pvalue": "p"})
