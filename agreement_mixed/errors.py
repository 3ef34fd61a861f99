"""Errors and warnings. Each speaks in the user's column names and says what to do next."""

import os
import sys
import warnings
from types import FrameType

from agreement_mixed.notes import Note, Part


class AgreementError(ValueError):
    """Base class of every error raised for bad input. Its `note` holds the message."""

    def __init__(self, *parts: Part, code: str = "refused") -> None:
        self.note = Note(code, *parts)
        super().__init__(str(self.note))


class FormulaError(AgreementError):
    """The formula cannot be read, or asks for a term that is not supported."""


class DataError(AgreementError):
    """A file, a column or a value cannot be used."""


class DesignError(AgreementError):
    """The study's design cannot estimate what was asked."""


class UndefinedError(DesignError):
    """The readings do not vary, so the coefficients are 0/0."""


class OptionError(AgreementError):
    """An option has a value that is not allowed."""


class LimitError(AgreementError):
    """The input is beyond one of the documented size limits."""


class MissingExtraError(AgreementError, ImportError):
    """An optional dependency is not installed."""


class AgreementWarning(UserWarning):
    """Base class of every doubt about a result."""

    @property
    def note(self) -> Note:
        """The message, with its code."""
        text = self.args[0]
        return text if isinstance(text, Note) else Note("doubt", text, category=type(self))


class DataWarning(AgreementWarning):
    """Readings were left out, or the table looks mistyped."""


class ConvergenceWarning(AgreementWarning):
    """A fit is short of its optimum, or a sampler has not mixed."""


class ModelWarning(AgreementWarning):
    """The model or the estimator may mislead on these data."""


class ResamplingWarning(AgreementWarning):
    """Resamples failed, or an interval was withheld."""


def warn(note: Note) -> Note:
    """If the note is a doubt, warn of it at the user's own line. Return it, to be kept."""
    if note.category is None:
        return note
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(note.category(note), stacklevel=level)
    return note


def missing_extra(purpose: str, extra: str) -> MissingExtraError:
    """The error for a feature whose optional dependency is absent."""
    return MissingExtraError(
        f"{purpose} needs the {extra!r} extra. In the project's folder, run: "
        f'pip install ".[{extra}]"'
    )
