"""A test that R quantities are equal, which holds its size where they are flat in the parameters.

A coefficient depends on a bias through its square, so near zero Wald's statistic is not χ². The
statistic here is the squared distance, in standard errors, from the estimate to the nearest
parameters that make the quantities equal. Its distribution is found by resampling around those.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, chdtri

from agreement_mixed._typing import Floats
from agreement_mixed.errors import DesignError
from agreement_mixed.estimators.linearised import Linearised
from agreement_mixed.estimators.resampled import Draws
from agreement_mixed.inference.interval_options import Plan
from agreement_mixed.inference.intervals import Scale
from agreement_mixed.inference.resampling import Resampler
from agreement_mixed.inference.targets import Target
from agreement_mixed.inference.units import units_of

_ITERATIONS = 8
_STEP = 0.05
"""Of a standard error, for second derivatives."""
_FEWEST_BEYOND = 10
"""Resamples beyond the statistic from which their share is the p-value. Further out it is χ²'s."""


class _Contrasts:
    """The differences between the quantities on their scale, to second order in P parameters.

    A point is a shift (B, P) from the estimate.
    """

    def __init__(self, target: Target, scale: Scale, moving: Floats, cov: Floats) -> None:
        params = target.resampler.fit.params
        steps = _STEP * np.sqrt(cov.diagonal())
        points = params + np.vstack([0 * params, moving * steps[:, None]])
        values = target.values(points)
        slopes = np.nan_to_num(target.gradient(points) @ moving.T * scale.slope(values)[..., None])
        self._basis = _free_contrasts(slopes[0] @ cov @ slopes[0].T)
        slopes = self._basis @ slopes
        bend = (slopes[1:] - slopes[0]) / np.where(steps > 0, steps, np.inf)[:, None, None]
        self._value, self._slope = self._basis @ scale.stretch(values[0]), slopes[0]
        self._bend = (bend + bend.T) / 2
        self.df = len(self._basis)

    def nearest(self, start: Floats, cov: Floats) -> tuple[Floats, Floats]:
        """The nearest points at which the contrasts are zero, and their squared distances (B,)."""
        point = start
        for _ in range(_ITERATIONS):
            turn = np.tensordot(point, self._bend, 1)
            slope = self._slope + turn
            value = self._value + ((self._slope + turn / 2) @ point[..., None])[..., 0]
            gap = value[..., None] + slope @ (start - point)[..., None]
            pull = cov @ slope.swapaxes(1, 2)
            spread = slope @ pull
            ridge = 1e-12 * np.trace(spread, axis1=1, axis2=2)[:, None, None] + 1e-100
            multiplier = np.linalg.solve(spread + ridge * np.eye(self.df), gap)
            # Half steps, since whole ones can circle a curved constraint.
            point = (point + start - (pull @ multiplier)[..., 0]) / 2
        return point, (gap * multiplier).sum(axis=(1, 2))


def _free_contrasts(cov: Floats) -> Floats:
    """(df, R): orthonormal contrasts that span those which the model leaves free."""
    centring = np.eye(len(cov)) - 1 / len(cov)
    values, vectors = np.linalg.eigh(centring @ cov @ centring)
    if not (free := values > 1e-10 * np.trace(cov)).any():
        raise DesignError(
            "The model makes agreement the same under all conditions, so there is nothing to "
            "test. Add the observer-by-condition term to the formula."
        )
    return np.asarray(vectors[:, free].T)


def equality_test(
    target: Target, plan: Plan, support: Sequence[float], *, linear: bool = False
) -> tuple[float, int, float]:
    """The statistic, rescaled to be χ², its degrees of freedom and the p-value.

    The noise is the model's, the subjects' or, for a robust plan, whichever gives the larger p.
    With `linear`, the parameters are the target's own few sums of components.
    """
    fit = target.resampler.fit
    if fit.posterior is not None:
        draws = target.values(fit.posterior)
        basis = _free_contrasts(spread := np.cov(draws.T))
        gaps = basis @ draws.mean(axis=0)
        statistic = float(gaps @ np.linalg.solve(basis @ spread @ basis.T, gaps))
        return statistic, len(gaps), float(chdtrc(len(gaps), statistic))
    scale = Scale(*support).holding(*target.values(fit.params[None])[0])
    cov, tests = None, []
    if plan.source != "subject":
        cov = _simulated_cov(target, plan) if linear else fit.covariance()
    target = target.linearised() if linear else target
    if cov is not None:
        tests.append(_by_model(target, scale, cov, plan))
    if cov is None or plan.source in ("robust", "subject"):
        tests.append(_by_subjects(target, scale, plan))
    statistic, df = max(tests, key=lambda test: np.nan_to_num(chdtrc(test[1], test[0]), nan=-1))
    return statistic, df, float(chdtrc(df, statistic))


def _simulated_cov(target: Target, plan: Plan) -> Floats | None:
    """The covariance of the target's coordinates in a parametric bootstrap."""
    if plan.source == "delta" or "parametric" not in target.resampler.fit.sources:
        return None
    simulated = replace(plan, source="parametric", interval="percentile")
    pieces = target.resampler.bootstrap(
        simulated, lambda draws, _: target.coordinates(draws.params)
    )
    drawn = np.concatenate(pieces)
    drawn = drawn[np.isfinite(drawn).all(axis=1)]
    return np.cov(drawn.T) if len(drawn) > 2 else None


def _by_model(target: Target, scale: Scale, cov: Floats, plan: Plan) -> tuple[float, int]:
    cov = np.nan_to_num(cov)
    contrasts = _Contrasts(target, scale, np.eye(len(cov), len(target.resampler.fit.params)), cov)
    null, observed = contrasts.nearest(np.zeros((1, len(cov))), cov)
    rng = np.random.default_rng(plan.seed)
    noise = rng.multivariate_normal(null[0], cov, plan.n_resamples, "ignore", method="eigh")
    # The covariance is itself estimated, so the noise is Student's.
    df = max(units_of(target.resampler.fit).size - contrasts.df, 1)
    noise = null + (noise - null) * np.sqrt(df / rng.chisquare(df, (len(noise), 1)))
    pieces = np.array_split(noise, 1 + noise.size * contrasts.df // 1_000_000)
    drawn = [contrasts.nearest(piece, cov)[1] for piece in pieces]
    return _rescaled(float(observed[0]), np.concatenate(drawn), contrasts.df)


def _by_subjects(target: Target, scale: Scale, plan: Plan) -> tuple[float, int]:
    fit = target.resampler.fit
    moving = np.eye(len(fit.params))[target.gradient(fit.params[None])[0].any(axis=0)]
    linear, units = Linearised(fit, np.zeros(len(moving)), moving), units_of(fit)
    if not linear.known.all():
        return np.nan, 1
    unit = np.eye(len(moving))[None]

    def sandwich(weights: Floats) -> Floats:
        slopes = linear.influence(linear.params, weights, unit.repeat(len(weights), axis=0))
        scores = units.scores(slopes, weights)
        return scores @ scores.swapaxes(1, 2)

    cov = sandwich(np.ones((1, len(fit.subjects))))[0]
    contrasts = _Contrasts(target, scale, moving, cov)
    null, observed = contrasts.nearest(linear.params[None], cov)

    def use(draws: Draws, weights: Floats | None) -> Floats:
        assert weights is not None
        return contrasts.nearest(null + draws.params, sandwich(weights))[1]

    drawn = Resampler(linear).bootstrap(
        replace(plan, source="subject", interval="studentized"), use
    )
    return _rescaled(float(observed[0]), np.concatenate(drawn), contrasts.df)


def _rescaled(observed: float, drawn: Floats, df: int) -> tuple[float, int]:
    """The statistic, times the factor that gives it the χ² tail area that it has among `drawn`."""
    drawn = np.sort(drawn[np.isfinite(drawn)])[::-1]
    if not len(drawn):
        return np.nan, df
    beyond = int((drawn >= observed).sum())
    if beyond >= (fewest := min(_FEWEST_BEYOND, len(drawn))):
        return float(chdtri(df, (beyond + 1) / (len(drawn) + 1))), df
    return observed * float(chdtri(df, fewest / (len(drawn) + 1)) / drawn[fewest - 1]), df
