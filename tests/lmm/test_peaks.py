"""The estimate is the highest peak that the replicates do not contradict."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from studies import pressure, quietly

import agreement_mixed as am

NESTED = "(1 | subject/observer)"


def second_peaks(fit):
    return [note.facts for note in fit.notes if note.code == "second_peak"]


def test_a_higher_peak_that_contradicts_the_replicates_is_set_aside_and_noted():
    (facts,) = second_peaks(am.fit(f"sbp ~ observer + {NESTED}", pressure()))
    assert facts == {
        "rise": approx(10.06, abs=0.01),
        "variance": "residual[S]",
        "value": approx(384.9, abs=0.1),
    }
    assert not second_peaks(am.fit(f"sbp ~ observer + {NESTED}", pressure(), observers=["J", "S"]))


@pytest.mark.parametrize(("covariate", "cia"), [("replicate", 0.2406), ("noise", 0.2476)])
def test_a_covariate_that_varies_between_replicates_keeps_the_peak(covariate, cia):
    """The first value is nlme's; noise leaves that of the model without it."""
    data = pressure().assign(noise=np.random.default_rng(0).normal(size=765))
    with quietly():
        fit = am.fit(f"sbp ~ observer + {covariate} + {NESTED}", data)
    assert fit.cia(ci=None).estimate == approx(cia, abs=1e-4 if covariate == "replicate" else 2e-3)
    assert second_peaks(fit)


def test_without_replicates_the_highest_peak_is_taken():
    """nlme reaches -15.7925 from some of many starts, and -16.814 from its own."""
    y = [
        [9.69, 9.72, 11.35, 4.45, 11.26],
        [8.73, 10.83, 12.09, 14.91, 10.11],
        [8.39, 9.84, 10.79, 12.65, 9.66],
    ]
    data = pd.DataFrame(
        {"subject": np.repeat(range(3), 5), "observer": list("ABCDE") * 3, "y": np.ravel(y)}
    )
    fit = am.fit("y ~ observer + (1 | subject)", data)
    assert fit.llf == approx(-15.7925, abs=1e-4)
    assert not second_peaks(fit)


def test_with_linked_replicates_no_error_exceeds_the_spread_of_the_observers_own_readings():
    fit = am.fit(f"sbp ~ observer + {NESTED} + (1 | subject:replicate)", pressure())
    (facts,) = second_peaks(fit)
    spread = pressure().query("observer == 'S'").groupby("subject").sbp.var().mean()
    assert facts["value"] > 4 * spread
    assert fit.variance_components["residual[S]"] == approx(spread, rel=0.2)


def test_a_start_that_runs_into_a_degenerate_point_does_not_spoil_the_others():
    y = [-1.415547007578386, 1.1558474294523688, 2.424571578702555, -0.6108570390954926]
    y += [0.2654350505951829, -1.9814054775682048, -1.349278822142132]
    data = pd.DataFrame({"subject": list("aabbbcc"), "observer": list("ACABCBC"), "y": y})
    with quietly():
        fit = am.fit("y ~ observer + (1 | subject)", data)
    assert fit.converged
    assert np.isfinite(fit.llf)
