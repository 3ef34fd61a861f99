"""A report as one HTML page that needs no other file, no network and no script."""

import base64
import io
import re
import warnings
from collections.abc import Iterable
from html import escape
from importlib import resources
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import style as mpl_style

from agreement_mixed.display import Section
from agreement_mixed.errors import AgreementError, AgreementWarning
from agreement_mixed.plots.rows import GrowingFigure
from agreement_mixed.report.blocks import Block, Figure, Word, labelled, unrepeated, worded

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Text is left to the browser, which has fonts for every script. The salt makes a rerun identical.
_SVG: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "agreement_mixed"}
# The width by which legends and labels are set, before the layout is worked out.
_SVG |= {"figure.subplot.left": 0.08, "figure.subplot.right": 0.92}
_SVG |= {"axes.spines.top": False, "axes.spines.right": False}
_MOST_VECTOR_POINTS = 1_500
_SHORT_TABLE = 16
# A label's control characters are not valid HTML, and some would reorder the text after it.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def to_html(blocks: Iterable[Block], title: str, word: Word = None) -> str:
    """The whole page. All text is escaped."""
    parts: list[str] = []
    links: list[str] = []
    first, heading = 0, ""
    for block in unrepeated(blocks):
        if block.look == "chapter":
            heading = block.title
        elif markup := _markup(block, word):
            if heading:  # A chapter with nothing in it is left out.
                first, anchor = first or len(parts), f"chapter-{len(links) + 1}"
                links.append(f'<a href="#{anchor}">{escape(heading)}</a>')
                parts.append(f'<h2 id="{anchor}">{escape(heading)}</h2>')
            parts.append(markup)
            heading = ""
    parts.insert(first, f'<nav aria-label="Contents">{"".join(links)}</nav>')
    css = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)}</title>\n<style>\n{css}</style>\n</head>\n<body>\n<main>",
        f"<h1>{escape(title)}</h1>",
        *parts,
        "</main>\n</body>\n</html>\n",
    ]
    return _CONTROLS.sub("\N{REPLACEMENT CHARACTER}", "\n".join(lines))


def picture(figure: Figure | None, word: Word = None) -> str:
    """A figure with its caption, or the reason why there is none."""
    if figure is None:
        return ""
    try:
        source = f"data:image/svg+xml;base64,{base64.b64encode(_svg(figure)).decode()}"
    except AgreementError as error:
        return _each("p", [f"A plot was left out. {worded(error.note, word)}"])
    return (
        f'<figure><img style="width:{6.2 * figure.size[0]:.1f}em;max-width:100%" '
        f'alt="{escape(figure.alt)}" src="{source}">{_each("figcaption", [figure.caption])}'
        "</figure>"
    )


def _markup(block: Block, word: Word) -> str:
    text = [worded(item, word) for item in block.text]
    title, figure = _each("h3", filter(None, [block.title])), picture(block.figure, word)
    notes = "".join(
        f'<p class="{"caution" if note.category else "note"}">{escape(labelled(note, word))}</p>'
        for note in block.notes
    )
    if block.look == "answer":
        verdict = escape(str(block.fields["answer"].get("verdict")).lower().replace(" ", "-"))
        words = f"<div>{title}{_each('h2', text[:1])}{_each('p', text[1:])}</div>"
        return f'<section class="answer {verdict}">{words}{figure}</section>{notes}'
    body = _each("p", text)
    if block.look == "list" and text:
        body = f"<ul>{_each('li', text)}</ul>"
    if block.table is not None:
        table = Section(table=block.table).as_html()
        table = re.sub(r"<td(?= style[^>]*>[^<]{30})", '<td class="prose"', table)
        table = re.sub(r"(?<=\d), (?=-?[\d∞]+[\d.e+-]*\))", ",\N{NO-BREAK SPACE}", table)
        body = f'<div class="table" tabindex="0">{table}</div><div class="note">{body}</div>'
    if not (body or notes or figure):
        return ""
    short = " short" * (block.table is not None and len(block.table) <= _SHORT_TABLE)
    body = re.sub(r"σ²_([WBD*])", r"σ²<sub>\1</sub>", body)
    return f'<div class="{block.look}{short}">{title}{body}{notes}</div>{figure}'


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _svg(figure: Figure) -> bytes:
    """Draw without pyplot, in matplotlib's default style whatever the user's may be."""
    with mpl_style.context("default"), mpl.rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        warnings.simplefilter("ignore", AgreementWarning)  # The analysis has gathered them.
        canvas = GrowingFigure(figure.size, layout="constrained")
        if figure.panels is None:
            figure.draw(ax=canvas.subplots())
        else:
            figure.draw(ax=canvas.subplots(*figure.panels, sharex=True, sharey=True, squeeze=False))
        drawn = [item for ax in canvas.axes for item in ax.collections]
        if sum(np.size(item.get_offsets()) // 2 for item in drawn) > _MOST_VECTOR_POINTS:
            for item in drawn:
                item.set_rasterized(True)
        buffer = io.BytesIO()
        canvas.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})
    return buffer.getvalue()
