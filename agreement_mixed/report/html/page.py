"""A page under construction. All text enters through these methods, which escape it."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from html import escape
from importlib import resources
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import style as mpl_style

from agreement_mixed.display import Section
from agreement_mixed.errors import AgreementError, AgreementWarning
from agreement_mixed.inference.coefficient import without_repeats
from agreement_mixed.plots.rows import GrowingFigure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Text is left to the browser, which has fonts for every script. The salt makes a rerun identical.
_SVG: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "agreement_mixed"}
# The width by which legends and labels are set, before the layout is worked out.
_SVG |= {"figure.subplot.left": 0.08, "figure.subplot.right": 0.92}
_MOST_VECTOR_POINTS = 1_500
_SHORT_TABLE = 16


class Page:
    """Collects the parts in order. A note is printed once, where it first applies."""

    def __init__(self, reword: Callable[[str], str]) -> None:
        self.reword = reword
        self._parts: list[str] = []
        self._chapters: list[str] = []
        self._opening: list[str] = []
        self._said: list[str] = []
        self._n_figures = 0

    def header(self, title: str, lines: Iterable[str]) -> None:
        """The top of the page."""
        self._parts.append(f"<header><h1>{escape(title)}</h1>{_each('p', lines)}</header>")

    def answer(self, verdict: str | None, headline: str, paragraphs: Iterable[str]) -> None:
        """The box that holds the answer."""
        look = escape((verdict or "none").replace(" ", "-"))
        body = _each("h2", [self.reword(headline)]) + _each("p", map(self.reword, paragraphs))
        self._parts.append(f'<section class="answer {look}" id="answer">{body}</section>')

    def chapter(self, title: str) -> None:
        """A heading that the contents link to."""
        if not self._chapters:
            self._opening, self._parts = self._parts, []
        self._chapters.append(title)
        self._parts.append(f'<h2 id="{_anchor(title)}">{escape(title)}</h2>')

    def paragraph(self, text: str) -> None:
        """Running text."""
        self._parts.append(_each("p", [text]))

    def items(self, title: str, texts: Iterable[str], *, caution: bool = False) -> None:
        """A list of notes under a heading, if any has not been said."""
        if fresh := self._fresh(texts):
            body = f"{_each('h3', [title])}<ul>{_each('li', fresh)}</ul>"
            self._parts.append(f'<aside class="caution">{body}</aside>' if caution else body)

    def facts(self, pairs: Iterable[tuple[str, str]]) -> None:
        """Names and their values."""
        body = "".join(_each("dt", [name]) + _each("dd", [value]) for name, value in pairs)
        self._parts.append(f"<dl>{body}</dl>")

    def tables(self, sections: Iterable[Section]) -> None:
        """Tables with their notes. A wide one scrolls sideways on a narrow screen."""
        for section in sections:
            markup = replace(section, text=tuple(self._fresh(section.text))).as_html(3)
            markup = markup.replace("<table>", '<div class="table" tabindex="0"><table>')
            markup = markup.replace("</table>", "</table></div>")
            markup = re.sub(r"<td(?= style[^>]*>[^<]{30})", '<td class="prose"', markup)
            markup = re.sub(r"σ²_([WBD*])", r"σ²<sub>\1</sub>", markup)
            short = section.table is not None and len(section.table) <= _SHORT_TABLE
            self._parts.append(f'<div class="block{" short" * short}">{markup}</div>')

    def figure(
        self, draw: Callable[..., Any], alt: str, caption: str, *, square: bool = False
    ) -> None:
        """Call ``draw(ax=...)`` and embed the plot, or say why there is none."""
        try:
            image = _svg(draw, (4.4, 4.6) if square else (5.8, 3.8))
        except AgreementError as error:
            text = self.reword(f"A plot was left out. {error}")
            self._parts.append(f'<p class="note">{escape(text)}</p>')
            return
        self._n_figures += 1
        source = f"data:image/svg+xml;base64,{base64.b64encode(image).decode()}"
        self._parts.append(
            f'<figure><img class="{"square" if square else "wide"}" alt="{escape(alt)}" '
            f'src="{source}"><figcaption><b>Figure {self._n_figures}.</b> {escape(caption)}'
            "</figcaption></figure>"
        )

    def finish(self, title: str) -> str:
        """The whole document."""
        css = resources.files(__package__).joinpath("page.css").read_text("utf-8")
        links = "".join(f'<a href="#{_anchor(t)}">{escape(t)}</a>' for t in self._chapters)
        lines = [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"<title>{escape(title)}</title>\n<style>\n{css}</style>\n</head>\n<body>\n<main>",
            *self._opening,
            f'<nav aria-label="Contents">{links}</nav>',
            *self._parts,
            "</main>\n</body>\n</html>\n",
        ]
        # A label's control characters are not valid HTML, and some would reorder the text after it.
        return re.sub(
            r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]",
            "\N{REPLACEMENT CHARACTER}",
            "\n".join(lines),
        )

    def _fresh(self, texts: Iterable[str]) -> list[str]:
        """The notes not yet printed. Every table keeps its method."""
        texts = list(dict.fromkeys(map(self.reword, texts)))
        new = without_repeats([*self._said, *texts])[len(self._said) :]
        self._said += new
        return [text for text in texts if text in new or text.startswith("Method: ")]


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _anchor(title: str) -> str:
    return re.sub(r"\W+", "-", title.lower())


def _svg(draw: Callable[..., Any], size: tuple[float, float]) -> bytes:
    """Draw without pyplot, in matplotlib's default style whatever the user's may be."""
    with mpl_style.context("default"), mpl.rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        warnings.simplefilter("ignore", AgreementWarning)  # The analysis has gathered them.
        figure = GrowingFigure(size, layout="constrained")
        ax = figure.subplots()
        ax.spines[["top", "right"]].set_visible(False)
        draw(ax=ax)
        if sum(np.size(item.get_offsets()) // 2 for item in ax.collections) > _MOST_VECTOR_POINTS:
            for item in ax.collections:
                item.set_rasterized(True)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})
    return buffer.getvalue()
