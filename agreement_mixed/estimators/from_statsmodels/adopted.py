"""Linear mixed models whose variances were estimated by statsmodels' ``MixedLM``."""

import warnings
from dataclasses import replace

import numpy as np
from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams, VCSpec

from agreement_mixed._typing import Floats
from agreement_mixed.errors import ConvergenceWarning, DesignError, OptionError
from agreement_mixed.estimators.lmm.fit import MixedFit
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.notes import Note, Option, Part
from agreement_mixed.study import Study

SHORTFALL = 0.005
"""The log-likelihood that a fit may leave unclimbed: about a tenth of a standard error."""
_INSIDE = 1e-6
_USE_NATIVE: tuple[Part, ...] = ("Use ", Option("engine", "native"), ".")


class AdoptedFit(MixedFit):
    """The native fit, moved to variances found elsewhere. Resamples are refitted natively."""

    def __init__(self, study: Study, options: FitOptions) -> None:
        super().__init__(study, replace(options, residual="common"))
        self.title += ", by statsmodels"
        self.optimum = self.table()

    def is_optimum(self, variances: Floats) -> bool:
        """Move to `variances`, in the order of the named components; say if they are the best."""
        if not np.isfinite(variances).all():
            return False
        self.settle(np.linalg.solve(self.structure.natural, variances) / self.cells.scale**2)
        return self.optimum.llf - self.table().llf <= SHORTFALL

    def adopt(self, variances: Floats, *advice: Part) -> None:
        """Take `variances` as the estimate, with a doubt if they are short of the optimum."""
        if self.is_optimum(variances):
            return
        best = self.optimum
        shortfall = best.llf - self.table().llf
        self.converged = False
        moved = np.abs(variances - best.variances.to_numpy())
        size = np.abs(variances) + best.variances.abs().to_numpy()
        worst = int(np.argmax(moved / (size + 1e-3 * variances[-1])))
        self.notes += (
            Note(
                "not_converged",
                f"statsmodels stopped {shortfall:.3g} log-likelihood units short of the optimum: "
                f"it has {best.variances.index[worst]!r} at {variances[worst]:.6g}, where the "
                f"optimum has {best.variances.iloc[worst]:.6g}. Its estimates are kept, so do not "
                "rely on them or their intervals. ",
                *advice,
                category=ConvergenceWarning,
            ),
        )


def fit_with_mixedlm(study: Study, options: FitOptions) -> AdoptedFit:
    """Fit the study's formula with ``MixedLM`` and its default optimisers."""
    if options.residual not in (None, "common"):
        raise OptionError(
            Option("residual", options.residual),
            " is beyond MixedLM, which has one residual variance. ",
            *_USE_NATIVE,
        )
    fit = AdoptedFit(study, options)
    if study.cluster is not None and fit.structure.free_term:
        raise DesignError(
            f"MixedLM cannot fit {fit.structure.free_term} within clusters. ", *_USE_NATIVE
        )
    if not np.isfinite(fit.optimum.llf):
        raise DesignError(
            f"These readings are beyond MixedLM: under '{fit.formula}' the residual variance is "
            "0, and it divides by that. ",
            *_USE_NATIVE,
        )
    model = _as_mixedlm(fit)
    variances = _climb(fit, model)
    if not fit.is_optimum(variances):
        variances = _climb(fit, model, _near_optimum(fit, model))
        text = "From its own start MixedLM stopped short, so it was started again at the optimum."
        fit.notes += (Note("restarted", text, minor=True),)
    if not np.isfinite(variances).all():
        raise DesignError(
            f"MixedLM met a singular matrix while fitting '{fit.formula}'. ", *_USE_NATIVE
        )
    fit.adopt(variances, *_USE_NATIVE)
    if options.residual is None:
        text = "MixedLM has one residual variance, so the observers share it. For one each, use "
        fit.notes += (Note("common_residual", text, *_USE_NATIVE[1:]),)
    return fit


def _climb(fit: AdoptedFit, model: MixedLM, start: MixedLMParams | None = None) -> Floats:
    """The variances at which MixedLM stops, in the order of the named components."""
    try:
        # Whether it converged is judged against the optimum, not by its warnings.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            result = model.fit(start, reml=fit.reml)
    except np.linalg.LinAlgError:
        return np.array([np.nan])
    free = np.asarray(result.cov_re)[fit.structure.first, fit.structure.second]
    shared = np.ravel(result.cov_re)[: _intercept_first(fit)]
    return np.asarray(np.r_[shared, result.vcomp, free, result.scale] * fit.cells.scale**2)


def _near_optimum(fit: AdoptedFit, model: MixedLM) -> MixedLMParams:
    """The native estimates, moved just off the boundary, where MixedLM cannot start."""
    best, structure = fit.optimum.variances.to_numpy(), fit.structure
    ratios = best[:-1] / best[-1]
    shared, own, free = np.split(ratios, [_intercept_first(fit), len(structure.terms)])
    cov = np.eye(model.k_re) * shared.sum()
    cov[structure.first, structure.second] = cov[structure.second, structure.first] = free
    return MixedLMParams.from_components(
        np.zeros(model.k_fe), cov + _INSIDE * np.eye(model.k_re), vcomp=own + _INSIDE
    )


def _intercept_first(fit: MixedFit) -> bool:
    """Whether MixedLM's random effects are its groups' intercept, as its users would write."""
    outermost = (fit.formula.cluster or fit.formula.subject,)
    return not fit.structure.free_term and fit.structure.terms[0].columns == outermost


def _as_mixedlm(fit: MixedFit) -> MixedLM:
    """The model on the fitter's working scale, where MixedLM too loses the least precision."""
    study, cells, structure = fit.study, fit.cells, fit.structure
    group = study.subject if study.cluster is None else study.cluster[study.subject]
    groups = [np.flatnonzero(group == code) for code in range(group.max() + 1)]
    terms = structure.terms[_intercept_first(fit) :]
    matrices = []
    for codes in map(study.levels, terms):
        levels = (np.unique(codes[rows], return_inverse=True)[1] for rows in groups)
        matrices.append([np.eye(level.max() + 1)[level] for level in levels])
    columns = [[list(map(str, range(z.shape[1]))) for z in term] for term in matrices]
    effects = np.ones((len(study.y), 1)) if _intercept_first(fit) else None
    if structure.free_term:
        effects = np.eye(len(study.observers))[study.observer]
    return MixedLM(
        (study.y - (fit.design.rows @ cells.origin)[fit.design.index]) / cells.scale,
        (fit.design.rows @ cells.basis)[fit.design.index],
        group,
        exog_re=effects,
        exog_vc=VCSpec([term.name for term in terms], columns, matrices),
    )
