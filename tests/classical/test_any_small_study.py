"""Tiny, tied and gappy studies give a coherent result or a clear error, never a traceback."""

import contextlib
from functools import partial

import numpy as np
import pandas as pd
import pytest

import agreement_mixed as am

QUICK = {"ci": "robust", "n_resamples": 50}
CALLS = {
    "limits": partial(am.limits_of_agreement, observers=[0, 1], **QUICK),
    "trend": partial(
        am.limits_of_agreement, observers=[0, 1], paired_by="take", method="regression", **QUICK
    ),
    "lin": lambda formula, data: am.lin_ccc(formula, data.query("take == 0"), **QUICK),
    "icc": partial(am.icc, **QUICK),
    "loam": partial(am.loam, **QUICK),
    "random": lambda formula, data: am.fit(formula, data, random_observers=True).ccc(**QUICK),
    "precision": lambda _, data: am.precision("y ~ 1 | subject/observer", data),
}
STUDIES = 12


@pytest.mark.filterwarnings("ignore::agreement_mixed.errors.AgreementWarning")
@pytest.mark.parametrize("name", CALLS)
def test_intervals_hold_their_estimates(name):
    rng, answered = np.random.default_rng(0), 0
    for _ in range(STUDIES):
        shape = rng.integers([3, 2, 1], [9, 5, 3])
        parts = [
            rng.integers(3, size=np.where(axes, shape, 1))
            for axes in ([1, 0, 0], [0, 1, 0], [1, 1, 0], [1, 1, 1])
        ]
        y = np.broadcast_to(sum(part * rng.choice([0, 0.1, 7]) for part in parts), shape)
        data = pd.DataFrame(
            np.indices(shape).reshape(3, -1).T, columns=["subject", "observer", "take"]
        )
        data = data.assign(y=5 + y.ravel(), site=data["subject"] // 2)
        data = data[rng.random(len(data)) < rng.choice([0.7, 1])]
        with contextlib.suppress(am.AgreementError):
            result = CALLS[name](f"y ~ observer | {rng.choice(['subject', 'site/subject'])}", data)
            table, answered = result.tidy(), answered + 1
            assert not (table["conf_low"] > table["estimate"] + 1e-6).any(), repr(result)
            assert not (table["conf_high"] < table["estimate"] - 1e-6).any(), repr(result)
            assert repr(result)
    assert answered >= STUDIES / 4
