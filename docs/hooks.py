"""MkDocs hooks: the README is the home page, and the reference lists every public name."""

import inspect
import re
from importlib import import_module
from pathlib import Path
from typing import Any

import agreement_mixed as am


def entries(module_name: str) -> str:
    """A docstring entry for each function and class that a module exports, functions first."""
    module = import_module(module_name)
    items = {name: getattr(module, name) for name in sorted(module.__all__, key=str.swapcase)}
    if module is not am:
        items = {name: item for name, item in items.items() if getattr(am, name, None) is not item}
    prefix = module_name.replace("agreement_mixed", "am")
    return "\n".join(
        f"::: {item.__module__}.{item.__name__}\n    options:\n"
        f"      heading: {prefix}.{name}\n      toc_label: {name}\n"
        for name, item in items.items()
        if inspect.isfunction(item) or inspect.isclass(item)
    )


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Fill in ``<!-- README -->`` and ``<!-- reference: MODULE -->``."""
    # GitHub's tables need a bar escaped even within backticks. MkDocs would show the escape.
    markdown = re.sub(r"`[^`\n]+`", lambda code: code[0].replace(r"\|", "|"), markdown)
    if "<!-- README -->" in markdown:
        readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
        # Links to files outside the manual lead nowhere in the site.
        return re.sub(r"\[([^\]]+)\]\((?!docs/)[^)]+\)", r"\1", readme).replace("](docs/", "](")
    return re.sub(r"<!-- reference: (\S+) -->", lambda match: entries(match[1]), markdown)
