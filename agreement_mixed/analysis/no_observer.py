"""The report on a precision study, which has no observers to compare and so no verdict."""

from collections.abc import Iterator
from typing import Any

from agreement_mixed._checks import counted
from agreement_mixed.analysis.figures import with_units
from agreement_mixed.analysis.settings import Settings
from agreement_mixed.analysis.tables import own_blocks, tidy_rows
from agreement_mixed.analysis.words import with_interval
from agreement_mixed.classical.precision.intermediate import precision
from agreement_mixed.layout import Arranged
from agreement_mixed.notes import Note
from agreement_mixed.report.blocks import Block, Figure

_MOST_SAMPLES = 8
_SD, _CV = ["estimate", "conf_low", "conf_high"], ["cv", "cv_conf_low", "cv_conf_high"]


class Repeating:
    """How far repeated readings of a sample scatter, within a run and over all the factors."""

    fit: Any = None

    def __init__(self, table: Arranged, settings: Settings) -> None:
        self.table, self.settings, level = table, settings, settings.confidence_level
        self.result = precision(table.formula, table.data, table.by, confidence_level=level)
        self.title = f"Precision of {self.result.response}"

    def opening(self) -> Iterator[Block]:
        """That there is no verdict, and how to read the numbers."""
        why = "No verdict: this is a precision study, with no observers to compare."
        text = "Repeatability is the SD of readings under the same conditions."
        if "total" in self.result.tidy().index:
            text += " The total is that of one reading as all the factors vary."
        picture = Figure(
            with_units(self.table.unit, self.result.plot, "xy" if self.table.by else "x"),
            f"The standard deviations of {self.result.response}, with their intervals.",
            "The standard deviations, with their intervals.",
        )
        notes = tuple(note for note in self.result.notes if not note.minor)
        fields = {"answer": {"headline": Note("answer", why), "paragraphs": [text]}}
        yield Block(text=(why, text), notes=notes, figure=picture, fields=fields, look="answer")
        yield Block(look="list")

    def few_numbers(self) -> Iterator[Block]:
        """Repeatability and the total, for each sample."""
        table, by, unit = self.result.tidy(), self.table.by, self.table.unit
        table = table[table.index.isin(["repeatability", "total"])].sort_values(
            "mean", kind="stable"
        )
        lines = table[[by] if by else []].assign(
            **{
                "": table.index,
                "mean": table["mean"],
                "SD": [with_interval(row, width=row[0]) for row in table[_SD].to_numpy()],
                "CV %": [with_interval(row, width=row[0]) for row in 100 * table[_CV].to_numpy()],
            }
        )
        level, rest = f"{100 * self.settings.confidence_level:g}%", len(lines) - 2 * _MOST_SAMPLES
        title = f"Precision{f', in {unit}' * bool(unit)} ({level} intervals)"
        text = (f"And {counted(rest, 'more line')}.",) * (rest > 0)
        yield Block(title, lines[: 2 * _MOST_SAMPLES], text)

    def digest(self) -> dict[str, str]:
        """The largest repeatability SD."""
        largest = self.result.tidy().loc[["repeatability"]].nlargest(1, "estimate").iloc[0]
        return {"repeatability SD": with_interval(largest[_SD], largest["estimate"])}

    def chapters(self) -> Iterator[Block]:
        """Every factor."""
        table, rows = self.table, []
        for row in tidy_rows(self.result, "precision", "term"):
            where = {"section": "precision", "comparison": row.get(table.by or "")}
            rows.append(row | where | {"coefficient": f"{row['term']} SD"})
            cv = {name: row[own] for name, own in zip(_SD, _CV, strict=True)}
            rows.append(cv | where | {"coefficient": f"{row['term']} CV", "method": row["method"]})
        yield Block("Precision", look="chapter")
        yield from own_blocks(self.result, rows)
        used = int(self.result.tidy().loc[["repeatability"], "n"].sum())
        data: dict[str, Any] = {"reading": self.result.response, "unit": table.unit}
        data |= {"kind": "continuous", "design": "precision"}
        data |= {"n_readings": used, "n_rows": len(table.data)}
        model = {"formula": table.formula, "description": rows[0]["method"]}
        yield Block(fields={"data": data, "model": model, "settings": self.settings.record()})
