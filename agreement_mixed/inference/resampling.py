"""Resampling in chunks: one bootstrap for every coefficient of a fit, in bounded memory.

Chunk i has its own random stream and a size that depends on the fit alone, so one seed gives one
answer on any number of workers.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from agreement_mixed._typing import Floats
from agreement_mixed.estimators.resampled import Draws, Resampled
from agreement_mixed.inference.interval_options import Plan
from agreement_mixed.inference.parallel import run_chunks
from agreement_mixed.inference.units import units_of

T = TypeVar("T")

_KEPT_ELEMENTS = 8_000_000
"""A bootstrap larger than this (64 MB) is not kept: it is drawn again from its seed."""
_KEPT_BOOTSTRAPS = 2
_JACKKNIFE_GROUPS = 2_000


class Resampler:
    """A fit with its latest bootstraps."""

    def __init__(self, fit: Resampled) -> None:
        self.fit = fit
        self._kept: dict[tuple[Any, ...], dict[int, Draws]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"fit": self.fit, "_kept": {}}

    def _sizes(self, total: int) -> list[int]:
        full, rest = divmod(total, self.fit.chunk_size)
        return [self.fit.chunk_size] * full + [rest] * bool(rest)

    def bootstrap(self, plan: Plan, use: Callable[[Draws, Floats | None], T]) -> list[T]:
        """Call `use` on each chunk of refits, with its subject weights if it is studentized."""
        fit, sizes = self.fit, self._sizes(plan.n_resamples)
        studentized = plan.interval == "studentized"
        units = units_of(fit)
        key = (plan.source, plan.seed, plan.n_resamples)
        kept = self._kept[key] = self._kept.pop(key, {})
        for old in list(self._kept)[:-_KEPT_BOOTSTRAPS]:
            del self._kept[old]

        def task(index: int) -> T:
            rng = np.random.default_rng(np.random.SeedSequence(plan.seed, spawn_key=(index,)))
            draws, weights = kept.get(index), None
            if plan.source == "parametric":
                if draws is None or (studentized and draws.cov is None):
                    draws = fit.simulate(rng, sizes[index], cov=studentized)
            elif draws is None or studentized:
                weights = units.draw(rng, sizes[index])
                draws = draws or fit.reweight(weights)
            each = draws.params[0].size + (0 if draws.cov is None else draws.cov[0].size)
            if each * plan.n_resamples <= _KEPT_ELEMENTS:
                kept[index] = draws
            return use(draws, weights)

        return run_chunks(task, sizes, plan.n_jobs, plan.progress, f"{plan.source} bootstrap")

    def jackknife(self, plan: Plan, use: Callable[[Floats], Floats]) -> Floats:
        """`use` of the fit without each unit in turn; without each group, if there are many."""
        units = units_of(self.fit)
        group = units.of_subject % _JACKKNIFE_GROUPS
        sizes = self._sizes(min(units.size, _JACKKNIFE_GROUPS))

        def task(index: int) -> Floats:
            left_out = index * self.fit.chunk_size + np.arange(sizes[index])
            return use(self.fit.reweight((group != left_out[:, None]).astype(float)).params)

        return np.concatenate(run_chunks(task, sizes, plan.n_jobs, plan.progress, "jackknife"))
