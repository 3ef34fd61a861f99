"""Two observers' readings as the plots take them."""

from dataclasses import dataclass

from agreement_mixed._typing import Floats, Label


@dataclass(frozen=True, eq=False)
class PairedPoints:
    """Plain arrays in the units that are shown, and their names."""

    a: Floats
    b: Floats
    average: Floats
    difference: Floats
    observers: tuple[Label, Label]
    response: str
    comparison: str
    no_difference: float
    """1 if `difference` holds ratios, and otherwise 0."""
    log: bool = False
    means: bool = False
    """Whether a point is a subject's two means."""

    @property
    def difference_label(self) -> str:
        """The title of the axis on which the differences lie."""
        what, of = ("Ratio", "of") if self.no_difference else ("Difference", "in")
        response = f" {of} {self.response}" if self.response else ""
        return f"{what}{response}, {self.comparison}{' (log scale)' * self.log}"
