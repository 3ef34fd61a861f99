"""`Analysis`: one list of sections, and the ways in which it is written out."""

import platform
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from importlib import metadata
from os import PathLike
from typing import Any, Protocol

import pandas as pd

from agreement_mixed._version import __version__
from agreement_mixed.analysis.scope import quietly
from agreement_mixed.analysis.standards import combined
from agreement_mixed.analysis.words import series
from agreement_mixed.display import Displayed, Section, Summary
from agreement_mixed.errors import DesignError, OptionError
from agreement_mixed.inference.estimate import Verdict
from agreement_mixed.io import check_writable, write_whole
from agreement_mixed.notes import InPython, Note, distinct
from agreement_mixed.report import records
from agreement_mixed.report.blocks import Block, Figure, Word
from agreement_mixed.report.flags import spell
from agreement_mixed.report.text import readable

_MORE = Note(
    "advice",
    InPython(
        "summary(details=True) has the rest, and report(path) adds plots.",
        "--details has the rest, and --html report.html adds plots.",
    ),
)
_FEW_ANALYTES = 2
_OUTCOMES = {"shown": "Yes", "not shown": "Not shown", "ruled out": "No", None: "No verdict"}


class Case(Protocol):
    """The report on one quantity."""

    title: str
    fit: Any

    def opening(self) -> Iterator[Block]:
        """The answer, and then what to do next."""

    def few_numbers(self) -> Iterator[Block]:
        """What a short report shows between those two."""

    def digest(self) -> dict[str, str]:
        """The numbers for its line in a table of many analytes."""

    def chapters(self) -> Iterator[Block]:
        """What a full report shows after them."""


class Analysis(Displayed):
    """What `analyze` found. It prints as a short answer; the rest is worked out when asked for.

    Attributes
    ----------
    verdict : {"shown", "not shown", "ruled out"} or None
        Whether the observers can be used interchangeably; None if there is no standard to judge
        by. With several analytes it is shown only if it is for each.
    headline : Note
        The verdict in a sentence.
    caveats : tuple of Note
        The findings that withheld a yes.
    notes : tuple of Note
        What was assumed or left out of the data, and the doubts that bear on the answer.
    fit : AgreementResults or None
        The fit behind the coefficients. With several analytes, see `parts`.
    parts : dict
        The `Analysis` of each analyte by name, if the table holds several.

    Examples
    --------
    >>> import agreement_mixed as am
    >>> analysis = am.analyze("kidney_angle", acceptable=30)
    >>> analysis.verdict, analysis.caveats
    ('shown', ())
    """

    def __init__(self, cases: Mapping[Any, Case], lead: Block, flags: Collection[str] = ()) -> None:
        self._cases, self._lead, self._flags = cases, lead, flags
        with quietly():
            self._openings = {name: list(case.opening()) for name, case in cases.items()}
        answers = {n: records.filled(b[0].fields)["answer"] for n, b in self._openings.items()}
        self._answer = next(iter(answers.values())) if len(cases) == 1 else _together(answers)
        self.verdict: Verdict | None = self._answer["verdict"]
        self.headline: Note = self._answer["headline"]
        self.caveats: tuple[Note, ...] = tuple(self._answer["caveats"])
        self.fit = next(iter(cases.values())).fit if len(cases) == 1 else None
        said = (self._named(n, b).notes for n, blocks in self._openings.items() for b in blocks)
        self.notes = distinct(n for own in (lead.notes, *said) for n in own if not n.minor)

    def __getstate__(self) -> dict[str, Any]:
        # The full report holds functions that draw, and can be made again.
        return {name: value for name, value in vars(self).items() if name != "_everything"}

    @cached_property
    def parts(self) -> dict[str, "Analysis"]:
        """The analysis of each analyte, if there are several."""
        cases = self._cases.items() if len(self._cases) > 1 else ()
        return {name: Analysis({name: case}, self._lead, self._flags) for name, case in cases}

    def blocks(self, *, details: bool = False) -> list[Block]:
        """The sections from which every output is rendered.

        Parameters
        ----------
        details : bool
            Whether to give everything, or only the short answer.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> am.analyze("kidney_angle").blocks()[1].look
        'answer'
        """
        if details:
            return self._everything
        blocks = [replace(self._lead, notes=())]
        steps: list[str] = []
        lines = []
        for name, (answer, next_steps) in self._openings.items():
            case, outcome = self._cases[name], answer.fields["answer"].get("verdict")
            steps += next_steps.text
            with quietly():
                if len(self._cases) > _FEW_ANALYTES:
                    lines.append({"analyte": name, "answer": _OUTCOMES[outcome], **case.digest()})
                    continue
                blocks.append(replace(self._named(name, answer), notes=()))
                blocks += case.few_numbers() if len(self._cases) == 1 else ()
        if lines:
            # The first analyte's headline says what the question and the standard are.
            name, (first, _) = next(iter(self._openings.items()))
            text = self.headline, Note("answer", f"{name}, for example. ", first.text[0])
            blocks.append(Block(text=text, look="answer"))
            blocks.append(Block(table=pd.DataFrame(lines).fillna("")))
        steps = [*dict.fromkeys(steps), _MORE]
        return [
            *blocks,
            Block("What to do next", text=tuple(steps), look="list"),
            Block(notes=self.notes),
        ]

    @cached_property
    def _everything(self) -> list[Block]:
        versions = {"agreement_mixed": __version__, "python": platform.python_version()}
        versions |= {n: metadata.version(n) for n in ("numpy", "scipy", "pandas", "statsmodels")}
        origin, openings, chapters, each = self._lead.fields["data"], [], [], []
        for name, case in self._cases.items():
            with quietly():
                rest = list(case.chapters())
            openings += [self._named(name, block) for block in self._openings[name]]
            chapters += [self._named(name, block) for block in rest]
            own = {k: v for b in (*self._openings[name], *rest) for k, v in b.fields.items()}
            each.append({"analyte": name} | records.filled(own | {"data": origin | own["data"]}))
        fields: dict[str, Any] = {
            key: _common([part[key] for part in each]) for key in ("data", "model", "settings")
        }
        fields = {"answer": self._answer, **fields, "analytes": each * (len(each) > 1)}
        software = ", ".join(f"{name} {version}" for name, version in versions.items())
        closing = [
            f"Data: {origin['source']}. {origin['credit'] or ''}".strip(),
            f"Software: {software}.",
        ]
        urgent = tuple(note for note in self._lead.notes if not note.minor)
        return [
            replace(self._lead, fields=fields, notes=()),
            *openings[:1],
            Block(notes=urgent),
            *openings[1:],
            *chapters,
            Block(
                "Data and software",
                text=tuple(closing),
                notes=self._lead.notes,
                fields={"versions": versions},
            ),
        ]

    def _named(self, name: Any, block: Block) -> Block:
        """A block that says which analyte it is about, if there are several."""
        level = self._lead.fields["confidence_level"]
        rows = tuple({"confidence_level": level, **row, "analyte": name} for row in block.rows)
        if len(self._cases) == 1:
            return replace(block, rows=rows)
        fields = {
            key: [item | {"analyte": name} for item in value] if isinstance(value, list) else value
            for key, value in block.fields.items()
        }
        title = ": ".join(filter(None, [str(name), block.title]))
        shared = [n for blocks in self._openings.values() for n in set(blocks[0].notes)]
        notes = (n if shared.count(n) == len(self._cases) else n.about(name) for n in block.notes)
        named = block.title or block.look == "answer"
        return replace(
            block, title=title if named else "", rows=rows, fields=fields, notes=tuple(notes)
        )

    def sections(self) -> list[Section]:
        """The short answer, as it is printed."""
        return readable(self.blocks())

    def summary(self, *, details: bool = False) -> Summary:
        """The analysis as text and tables.

        Parameters
        ----------
        details : bool
            Give every coefficient, check and note, not only the answer and what is behind it.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> "Intraclass" in str(am.analyze("kidney_angle").summary(details=True))
        True
        """
        return Summary(readable(self.blocks(details=details)))

    def tidy(self) -> pd.DataFrame:
        """Every estimate, one a row, with the columns of the command's CSV.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> am.analyze("kidney_angle").tidy().query("section == 'limits'")["coefficient"].tolist()
        ['bias', 'lower', 'upper']
        """
        table = pd.DataFrame(records.result_rows(self._everything), columns=records.COLUMNS)
        return table.astype(dict.fromkeys(records.NUMBERS, float))

    def to_json(self) -> str:
        """The text that the command writes with ``--format json``.

        Examples
        --------
        >>> import json
        >>> import agreement_mixed as am
        >>> json.loads(am.analyze("kidney_angle").to_json())["data"]["n_subjects"]
        52
        """
        return records.to_json(self._everything, partial(spell, self._flags))

    def to_csv(self) -> str:
        """The text that the command writes with ``--format csv``.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> am.analyze("kidney_angle").to_csv()[:19]
        'section,coefficient'
        """
        return records.to_csv(self._everything)

    def to_html(self, *, title: str | None = None, flags: bool = False) -> str:
        """The full report with its plots, as a page that needs no other file.

        Parameters
        ----------
        title : str, optional
            The heading. By default it names the readings.
        flags : bool
            Word the advice for the command line.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> "<h1>Angles</h1>" in am.analyze("kidney_angle").to_html(title="Angles")
        True
        """
        from agreement_mixed.report.page import to_html

        if title is not None and not isinstance(title, str):
            raise OptionError(f"title must be text, not {title!r}.")
        first, *others = self._cases.values()
        usual = f"Agreement on {series(self._cases)}" if others else first.title
        word: Word = partial(spell, self._flags) if flags else None
        return to_html(self._everything, title or usual, word)

    def report(self, path: str | PathLike[str], *, title: str | None = None) -> None:
        """Write `to_html` to a file, whole or not at all.

        Parameters
        ----------
        path : str or path
            Where to write.
        title : str, optional
            The heading. By default it names the readings.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import agreement_mixed as am
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     am.analyze("kidney_angle").report(pathlib.Path(folder, "report.html"))
        """
        check_writable(path)
        write_whole(path, self.to_html(title=title))

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the picture that the report has beside the answer, and return the axes.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. The default is a new figure.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> ax = am.analyze("kidney_angle").plot()
        """
        from agreement_mixed.plots.style import axes

        if len(figures := self._figures()) != 1:
            raise DesignError("There is no one picture of this table. See report(), or parts.")
        with quietly():
            figures[0].draw(ax=(ax := axes(ax, figures[0].size)))
        return ax

    def _figures(self) -> list[Figure]:
        return [blocks[0].figure for blocks in self._openings.values() if blocks[0].figure]

    def _repr_html_(self) -> str:
        from agreement_mixed.report.page import picture

        text = super()._repr_html_().removesuffix("</div>")
        return f"{text}{''.join(map(picture, self._figures()[:4]))}</div>"


def _together(answers: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The answer for several analytes."""
    verdict = combined(answer["verdict"] for answer in answers.values())
    groups = {
        word.lower(): [name for name, answer in answers.items() if answer["verdict"] == outcome]
        for outcome, word in _OUTCOMES.items()
    }
    each = "; ".join(f"{word} for {series(names)}" for word, names in groups.items() if names)
    caveats = [c.about(name) for name, answer in answers.items() for c in answer["caveats"]]
    return {
        "verdict": verdict,
        "basis": verdict and _common(list(answers.values()))["basis"],
        "headline": Note("answer", f"{_OUTCOMES[verdict]}: each was judged apart ({each})."),
        "paragraphs": [answer["headline"].about(name) for name, answer in answers.items()],
        "caveats": caveats,
        "caveat_codes": [caveat.code for caveat in caveats],
    }


def _common(parts: list[Mapping[str, Any]]) -> dict[str, Any]:
    """The values that all the parts share, and None for the rest."""
    first, *others = parts
    return {k: v if all(part.get(k) == v for part in others) else None for k, v in first.items()}
