"""Checks of a model against studies drawn from it.

Each sums a statistic over the subjects. Estimation makes the model fit any statistic a little too
well, so the part that the scores explain is taken off first; the simulated studies then need no
refit. Their mean, variance and skewness give the p-value.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from agreement_mixed._typing import Floats, Ints
from agreement_mixed.errors import ModelWarning
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.estimators.glmm.diagnosis import NONPARAMETRIC
from agreement_mixed.estimators.glmm.model import Glmm
from agreement_mixed.estimators.glmm.patterns import sums_by
from agreement_mixed.notes import Note, Option, Part
from agreement_mixed.study import FixedDesign, Study
from agreement_mixed.study.columns import combine, encode

_LEVEL = 0.01
_DOUBT_LEVEL = 0.001
"""For the checks that every fit runs, and warns of."""
_SMALLEST_RATIO = 1.25
_FEW_OBSERVERS = 6
_SUBJECTS, _READINGS = 3_000, 60_000
"""The most to simulate over all studies, unless the regression on the scores needs more."""


class _Test(NamedTuple):
    """A p-value that allows for the other tests of its check, and what a small one means."""

    pvalue: float
    code: str
    finding: str
    advice: tuple[Part, ...]


class _Simulated:
    """One model's readings (1 + S, N): the study's own, then those drawn from the model."""

    def __init__(self, study: Study, design: FixedDesign, model: Glmm) -> None:
        self.study, self.design, self.model, self.layout = study, design, model, model.layout
        self._observer, self._size = study.observer[model.position], len(model.subjects)

    @cached_property
    def _drawn(self) -> tuple[Ints, Floats]:
        model, rng = self.model, np.random.default_rng(0)
        wanted = min(_SUBJECTS // self._size, _READINGS // len(model.position), 200)
        size = max(wanted, 10, 4 * len(model.theta) // self._size)
        normals = rng.standard_normal((size, self._size, 1 + len(self.study.observers)))
        sample = model.draw(rng, normals)
        theta, ones = model.theta[None], model.ones.repeat(size, axis=0)
        parts = model.derivatives(theta, model.ones), model.derivatives(theta, ones, sample)
        scores = np.vstack([np.asarray(part.scores) for part in parts]) * model.space.scales(theta)
        free = (model.theta != 0) & (model.theta < model.space.ceiling)
        return np.vstack([model.sample.y, sample.y]), scores[..., free]

    def _values(self) -> Floats:
        """The readings on a scale where their spread is nearly even."""
        return 1.0 * self._drawn[0] if self.model.family.bounded else np.sqrt(self._drawn[0])

    def _compare(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Of statistics (1 + S, n, F): the study's sums, those expected, two-sided p-values."""
        scores, size = self._drawn[1], len(values) - 1
        x, y = ((a[1:] - a[1:].mean(axis=0)).reshape(-1, a.shape[2]) for a in (scores, values))
        slope = np.linalg.lstsq(x.T @ x, x.T @ y, rcond=1e-10)[0]
        sums, rest = values.sum(axis=1) - scores.sum(axis=1) @ slope, y - x @ slope
        # Where the scores explain nearly all, what is left is the error of that straight line.
        variance = (rest**2 + y**2 / 100).sum(axis=0) / (size - 1) * (1 + 1 / size) + 1e-12
        variance *= (len(x) + x.shape[1]) / (len(x) - x.shape[1])
        gap, skew = sums[0] - sums[1:].mean(axis=0), (rest**3).sum(axis=0) / size / variance**1.5
        z = np.abs(gap) / np.sqrt(variance)
        tail = stats.pearson3.sf(z, np.clip(skew * np.sign(gap), 0, 2))
        return values[0].sum(axis=0), values[0].sum(axis=0) - gap, 2 * tail

    def _by_observer(self, values: Floats) -> Floats:
        count = len(self.study.observers)
        sums = sums_by(self.layout.subject * count + self._observer, values, self._size * count)
        return sums.reshape(len(values), -1, count)

    def disagreement(self) -> Iterator[_Test]:
        """Each observer's disagreement with itself, and with each other one or else with all."""
        values, labels = self._values(), self.study.observers
        counts = self._by_observer(np.ones((1, values.shape[1])))
        means, squares = (self._by_observer(values**k) / np.maximum(counts, 1) for k in (1, 2))
        read, own = 1.0 * (counts > 0), (squares - means**2) * counts / np.maximum(counts - 1, 1)
        first, others = np.arange(len(labels)), 1 - np.eye(len(labels))
        names: list[tuple[Any, ...]] = [
            (label, whom) for whom in ("itself", "the others") for label in labels
        ]
        if len(labels) <= _FEW_OBSERVERS:
            first, second = np.triu_indices(len(labels), 1)
            others = np.eye(len(labels))[:, second]
            names[len(labels) :] = combinations(labels, 2)
        apart = squares[..., first] * (read @ others) + read[..., first] * (squares @ others)
        apart -= 2 * means[..., first] * (means @ others)
        seen, expected, pvalues = self._compare(np.dstack([own, apart]))
        for at in np.flatnonzero(expected > 1e-6):
            ratio = seen[at] / expected[at]
            yield _Test(
                1.0 if 1 / _SMALLEST_RATIO < ratio < _SMALLEST_RATIO else pvalues[at],
                "unequal_observers",
                f"{names[at][0]} disagrees with {names[at][1]} {ratio:.2f} times as much as the "
                "model expects.",
                (
                    "The model makes all observers equally consistent and equally alike, which "
                    "bends its MSDs more than their averages. Compare the result with ",
                    NONPARAMETRIC,
                    ".",
                ),
            )

    def proportional_odds(self) -> Iterator[_Test]:
        """The readings above each threshold, by observer and weighted by each covariate."""
        family, design, formula = self.model.family, self.design, self.study.formula
        if not family.bounded or not family.n_extras:
            return
        names = [*map(str, self.study.observers)]
        apart = [
            column
            for label, span in design.term_slices.items()
            for column in range(span.start, span.stop)
            if label != "Intercept" and formula.observer not in label
        ]
        names += [design.names[column] for column in apart]
        columns = design.rows[:, apart][design.index[self.model.position]]
        columns -= columns.mean(axis=0)
        columns /= np.maximum(np.abs(columns).max(axis=0), 1e-100)
        for cut, label in enumerate(family.reported(["Intercept"])[0]):
            above = 1.0 * (self._drawn[0] > cut)
            weighted = self.layout.by_subject(above[..., None] * columns * (columns.std(0) > 1e-6))
            pvalues = self._compare(np.dstack([self._by_observer(above), weighted]))[2]
            for name, pvalue in zip(names, pvalues, strict=True):
                yield _Test(
                    pvalue,
                    "proportional_odds",
                    f"The effect of {name} is not the same at the threshold {label} as at others.",
                    (
                        "Observers who use the scale differently disagree more than the model "
                        "allows. Use ",
                        NONPARAMETRIC,
                        ".",
                    ),
                )

    def dispersion(self) -> Iterator[_Test]:
        """Pearson's statistic, given the total of the counts that share all their effects."""
        model, layout = self.model, self.layout
        if model.family.bounded:
            return
        y, group = 1.0 * self._drawn[0], layout.block if model.interaction else layout.subject
        rate = model.family.mean(layout.rows @ model.theta[: model.n_fixed], np.empty(0))
        rate = rate[layout.cell_row[layout.cell]][None]
        fitted = _totals(group, y) * rate / _totals(group, rate)
        pearson = layout.by_subject((y - fitted) ** 2 / np.maximum(fitted, 1e-3))
        (seen,), (expected,), (pvalue,) = self._compare(np.log1p(pearson)[..., None])
        ratio = pearson[0].sum() / max(pearson[1:].sum(axis=1).mean(), 1e-9)
        finding = f"A subject's counts vary {ratio:.3g} times as much as the model allows."
        more = NONPARAMETRIC if model.family.dispersions else Option("family", "negative_binomial")
        if seen > expected:
            advice = "The coefficients are then wrong, and their intervals too narrow. Use ", more
            yield _Test(pvalue if ratio > 1.1 else 1, "overdispersion", finding, (*advice, "."))
        else:
            advice = "It then overstates the observers' own error, and CIA. Use ", NONPARAMETRIC
            yield _Test(pvalue if ratio < 0.9 else 1, "underdispersion", finding, (*advice, "."))

    def changes(self) -> Iterator[_Test]:
        """Whether observers depart together from their own means of a subject, on one occasion."""
        study, layout = self.study, self.layout
        joint = np.ptp(study.condition[self.model.position]) > 0
        column = study.formula.condition if joint else study.occasion
        if column is None:
            return
        when = encode(study.frame[column])[0][self.model.position] + 1
        meeting, own = (combine([g, when], len(when))[0] for g in (layout.subject, layout.block))
        if own.max() in (meeting.max(), layout.block.max()):
            return
        values = self._values()
        values -= values[1:].mean(axis=0)
        values -= _totals(layout.block, values) / np.bincount(layout.block)[layout.block]
        products = layout.by_subject(values * (_totals(meeting, values) - _totals(own, values)))
        (seen,), (expected,), (pvalue,) = self._compare(products[..., None])
        yield _Test(
            pvalue / 2 if seen > expected else 1,
            "omitted_term" if joint else "linked_replicates",
            f"Subjects change with {column!r} in ways of their own, which the observers see alike.",
            (
                "The model counts that as the observers' error, so it overstates CIA and "
                "understates CCC. The identity link has a term for it: use ",
                Option("family", "gaussian"),
                ".",
            ),
        )


def _totals(group: Ints, values: Floats) -> Floats:
    """For each of `values` (S, N), the sum over its group."""
    return sums_by(group, values, int(group.max()) + 1)[:, group]


_Check = Callable[[_Simulated], Iterator[_Test]]
_CHECKS: dict[str, tuple[_Check, str]] = {
    "observed against modelled disagreement": (
        _Simulated.disagreement,
        "Each observer disagrees with itself and the others about as the model expects.",
    ),
    "proportional odds": (_Simulated.proportional_odds, "Effects are alike at all thresholds."),
    "overdispersion": (_Simulated.dispersion, "The counts vary about as the model allows."),
    "subjects' own changes": (_Simulated.changes, "Subjects change alike, if at all."),
}


class Misfit:
    """The checks of a fit's models: the one of all its readings, or one for each condition."""

    def __init__(self, study: Study, design: FixedDesign, models: list[Glmm]) -> None:
        self._study, self._design, self._models = study, design, models

    def findings(
        self, level: float = _LEVEL, checks: tuple[_Check, ...] = ()
    ) -> tuple[Finding, ...]:
        """Those of the `checks`, or of all, that apply."""
        study, results = self._study, []
        parts = [_Simulated(study, self._design, model) for model in self._models]
        for name, (check, passed) in _CHECKS.items():
            tests = [
                (test, label)
                for part, label in zip(parts, study.conditions, strict=False)
                if (not checks or check in checks) and not part.model.exact[1]
                for test in check(part)
            ]
            if not tests:
                continue
            worst, label = min(tests, key=lambda pair: pair[0].pvalue)
            if not worst.pvalue < level / len(tests):
                results.append(Finding(name, "ok", passed))
                continue
            note = Note(worst.code, worst.finding, category=ModelWarning)
            note = note.about(f"{study.formula.condition} {label}") if len(parts) > 1 else note
            results.append(Finding(name, "flagged", note, Note(worst.code, *worst.advice)))
        return tuple(results)

    def doubts(self) -> list[Note]:
        """The faults that make every coefficient wrong, where they are beyond doubt."""
        checks = _Simulated.dispersion, _Simulated.changes
        return [f.note for f in self.findings(_DOUBT_LEVEL, checks) if f.status == "flagged"]
