"""The summary is brief, and one standard decides it."""

import numpy as np
import pandas as pd
import pytest
from studies import PRESSURE, SHORT, pressure, two_way

import agreement_mixed as am


def summary(data, formula=SHORT, *, details=False, **options):
    return am.fit(formula, data, **options).summary(n_resamples=200, details=details)


def coefficients(shown):
    return next(table for table in shown.tables if "coefficient" in table)


@pytest.mark.parametrize(
    ("design", "condition"),
    [
        ({"replicates": (2,) * 10}, None),
        ({"replicates": (1, 1)}, None),
        ({"visits": 3, "visit_sd": 1}, "visit"),
        ({"visits": 15, "visit_sd": 1, "replicates": (2, 2, 2)}, "visit"),
    ],
)
def test_it_fits_on_one_screen(design, condition):
    lines = str(summary(two_way(**design), condition=condition)).splitlines()
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 100


def test_the_details_have_every_part():
    fit = am.fit(PRESSURE, pressure())
    brief, whole = (" ".join(str(fit.summary(details=d)).split()) for d in (False, True))
    assert fit.description in brief
    for part in ("residual[J]", "σ²_W", "σ²_B", "τ²", "σ²_D", "σ²_*", "log-likelihood"):
        assert part in whole
        assert part not in brief


@pytest.mark.parametrize(("replicates", "standard"), [((3, 3), "CIA"), ((3, 1), "CIEA")])
def test_one_standard_decides(replicates, standard):
    table = coefficients(summary(two_way(replicates=replicates)))
    assert table.query("verdict != ''").coefficient.tolist() == [standard]


def test_a_good_average_does_not_hide_a_bad_pair_or_a_bad_visit():
    good = {"subjects": 80, "interaction_sd": 0, "bias": 0}
    many = two_way(replicates=(3,) * 10, **good)
    many["y"] += 1.2 * ((many.observer == "C") * 1 - (many.observer == "G"))
    visits = two_way(visits=8, visit_sd=1, **good | {"bias": (0, 0, 0, 0, 2.5, 0, 0, 0)})
    for shown in (summary(many), summary(visits, condition="visit")):
        verdicts = coefficients(shown).verdict
        assert verdicts[0] == "shown"
        assert (verdicts == "ruled out").any()
        assert "Interchangeability is ruled out" in str(shown)


def test_linked_replicates_get_no_plain_yes():
    data = two_way(subjects=80, interaction_sd=0, bias=0)
    assert "Interchangeability is shown" in str(summary(data))
    data["y"] += np.random.default_rng(1).normal(0, 2, (81, 4))[data.subject, data.replicate]
    assert "Interchangeability is shown" not in str(summary(data))


def test_each_note_is_said_once_and_minor_ones_only_in_the_details():
    found = {}
    for details in (False, True):
        shown = summary(pressure(), PRESSURE, observers=["J", "R"], details=details)
        found[details] = pd.Index([note.code for note in shown.sections()[-1].text])
        assert found[details].is_unique
    assert {"clipped", "zero_variance"} <= set(found[True]) - set(found[False])
