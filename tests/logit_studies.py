"""Binary studies, and integrals by brute force, for the tests of the logit estimators."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.special import expit

import agreement_mixed as am
from agreement_mixed.estimators.dispatch import estimate
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.study import build_study

SHORT = "y ~ observer | subject"
INTERCEPT = "y ~ observer + (1 | subject)"


def fit(data, formula=SHORT, method="ml", **options):
    return am.fit(formula, data, family="binomial", method=method, **options)


def estimator(data, formula=SHORT, method="ml", condition=None, **options):
    study = build_study(formula, data, condition=condition, scale="binary")
    return estimate(study, FitOptions("binomial", method, **options))


def codes(result):
    return [note.code for note in result.notes]


def hypertension():
    data = am.datasets.load("blood_pressure").query("observer != 'R'")
    return data.assign(y=(data["sbp"] >= 140).astype(int))


def reference(name="logit"):
    return json.loads((Path(__file__).parent / "reference" / f"{name}_reference.json").read_text())


def simulated(seed, n=60, logits=(-0.5, 0.5), sds=(2.0, 1.0), replicates=3, visits=1):
    rng = np.random.default_rng(seed)
    subject, observer, visit, _ = np.indices((n, len(logits), visits, replicates)).reshape(4, -1)
    eta = np.array(logits)[observer] + 0.5 * visit + rng.normal(0, sds[0], n)[subject]
    eta += rng.normal(0, sds[1], (n, len(logits)))[subject, observer]
    return pd.DataFrame(
        {
            "subject": subject,
            "observer": np.array(list("ABCDEFGH"))[observer],
            "visit": visit,
            "age": rng.normal(50, 10, n)[subject],
            "y": (rng.random(len(eta)) < expit(eta)).astype(int),
        }
    )


def from_totals(totals, replicates=3):
    """A study in which subject i has ``totals[i][j]`` positives from observer j."""
    subject, observer, replicate = np.indices((*np.shape(totals), replicates)).reshape(3, -1)
    y = (replicate < np.asarray(totals)[subject, observer]).astype(int)
    return pd.DataFrame({"subject": subject, "observer": np.array(list("ABC"))[observer], "y": y})


def expectation(function, mean, variance, near=0.0):
    """E function(X) for a normal X, by QUADPACK. The function changes quickly only `near`."""
    if variance == 0:
        return function(mean)
    sd = variance**0.5
    points = [z for z in (np.array([-15, 0, 15]) + near - mean) / sd if abs(z) < 9]

    def integrand(z):
        return function(mean + sd * z) * 0.3989422804014327 * 2.718281828459045 ** (-z * z / 2)

    return quad(integrand, -9, 9, points=points, epsabs=1e-13, epsrel=1e-9, limit=200)[0]
