"""Checks of what this model assumes: straight lines, a power, and independent interactions."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.special import chdtr, stdtr

from agreement_mixed._typing import Floats
from agreement_mixed.estimators.finding import Finding
from agreement_mixed.estimators.magnitude.population import Population
from agreement_mixed.estimators.magnitude.terms import Terms
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import Study

MISJUDGED = "The model misjudges the spread of the differences"
_LEVEL, _FEWEST = 0.01, 8
_SMALLEST_CORRELATION, _SMALLEST_RATIO = 0.15, 1.5


class Residuals:
    """The readings on the first observer's scale, beside the model at each subject's true value."""

    def __init__(self, study: Study, terms: Terms, found: Population, slots: Floats) -> None:
        self._study, self._terms, self._slots = study, terms, slots[:, :, 0, 0]
        self._line = found.intercept[0, 0], found.slope[0, 0]
        self._true, self._found = found.mean[0], found.recalibrated()

    def standardised(self) -> Floats:
        """(N,): each reading's distance from the true value, in units of its subject's noise."""
        study, (intercept, slope) = self._study, self._line
        noise = np.sqrt((self._found.error + self._found.interaction)[0].mean(axis=1))
        noise = np.broadcast_to(noise, self._true.shape)
        own = (study.y - intercept[study.observer]) / slope[study.observer]
        return np.asarray((own - self._true[study.subject]) / noise[study.subject])

    def _pairs(self) -> Iterator[tuple[list[int], Floats, Floats, Floats]]:
        """Each pair's codes, its subjects' true values, and their differences' z scores and SDs."""
        counts, found = self._study.counts[:, 0], self._found
        means = (self._study.moments[0][:, 0] - self._line[0]) / self._line[1]
        noise = found.interaction[0] + found.error[0] / counts.clip(1)
        shares = self._slots / counts.T.clip(1)[:, None]
        for j, k in combinations(range(counts.shape[1]), 2):
            if (met := counts[:, j] * counts[:, k] > 0).sum() >= _FEWEST:
                apart = found.occasion[0] * ((shares[j] - shares[k]) ** 2).sum(axis=0)
                sd = np.sqrt(noise[:, j] + noise[:, k] + apart)[met]
                yield [j, k], self._true[met], (means[:, j] - means[:, k])[met] / sd, sd

    def findings(self) -> tuple[Finding, ...]:
        """Those that take the place of the general checks, that on the pairs last."""
        study, pairs = self._study, list(self._pairs())
        narrower = "Fit a narrower range, or the readings on another scale."
        found = []
        if self._terms.slopes:
            tests = [(codes, _bend(true, z, 1 / sd)) for codes, true, z, sd in pairs]
            text = "The bias is not a straight line in the true value"
            found.append(
                self._judge("bias against magnitude", "curved_bias", tests, text, narrower)
            )
        if self._terms.power:
            tests = [(codes, _bend(_ranks(true), np.abs(z), z**0)) for codes, true, z, _ in pairs]
            text = "The spread does not follow a power of the true value"
            found.append(
                self._judge("spread against magnitude", "curved_spread", tests, text, narrower)
            )
        tests = [(codes, _excess(z)) for codes, _, z, _ in pairs if len(study.observers) > 2]
        advice = Note("", "Fit such a pair alone, with ", Option("observers"), ".")
        check = "interaction variance across pairs"
        return (*found, self._judge(check, "unequal_interaction", tests, MISJUDGED, advice))

    def _judge(
        self, check: str, code: str, tests: list[tuple[list[int], float]], text: str, advice: str
    ) -> Finding:
        if not tests:
            return Finding(check, "not applicable", "Too few observers share enough subjects.")
        if not (codes := [pair for pair, pvalue in tests if pvalue < _LEVEL / len(tests)]):
            return Finding(check, "ok", "The model allows for what the readings show.")
        pairs = [[self._study.observers[code] for code in pair] for pair in codes]
        text += f" ({'; '.join(f'{first} vs {second}' for first, second in pairs[:4])}"
        text += f"; and {len(pairs) - 4} more)." if len(pairs) > 4 else ")."
        note = Note(code, text, facts={"pairs": pairs, "codes": codes})
        return Finding(check, "flagged", note, advice)


def _ranks(values: Floats) -> Floats:
    return values.argsort().argsort().astype(float)


def _bend(x: Floats, y: Floats, weight: Floats) -> float:
    """The p-value of a quadratic term in x, by a robust score test; 1 if it is slight."""
    design = weight[:, None] * np.vander((x - x.mean()) / (x.std() or 1), 3, increasing=True)
    basis = np.linalg.qr(design)[0]
    left = y - basis[:, :2] @ (y @ basis[:, :2])
    scores = left * basis[:, 2]
    if abs(scores.sum()) <= _SMALLEST_CORRELATION * np.linalg.norm(left):
        return 1.0
    return float(2 * stdtr(len(x) - 3, -abs(scores.sum()) / np.linalg.norm(scores)))


def _excess(z: Floats) -> float:
    """The p-value of scores whose variance is not 1; 1 if it is near enough."""
    if 1 / _SMALLEST_RATIO < z @ z / len(z) < _SMALLEST_RATIO:
        return 1.0
    below = float(chdtr(len(z), z @ z))
    return 2 * min(below, 1 - below)
