"""The linear mixed model and the nonparametric bootstrap, beside their peers, in CPU time.

Run ``python -m benchmarks.speed_lmm TABLE [CSV ...]``, where TABLE is refits, default, fits, peers,
growth or panel. The first two take long files with the subject first, the observer second, the
reading last, and perhaps a column named condition; without any they use blood pressure and made-up
studies. We fit a residual variance for each observer, and the peers a common one.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import stats

import agreement_mixed as am
from benchmarks.harness import duration, lmer, megabytes, ratio, seconds, show

SHORT = "value ~ observer | subject"
TWO_WAY = "value ~ observer + (1 | subject/observer)"
VISITS = "value ~ observer * condition + (1 | subject/observer) + (1 | subject:condition)"
CLUSTERS = "value ~ observer + (1 | patient/subject/observer)"
COVARIATES = "value ~ observer + age + weight + (1 | subject/observer)"
RESAMPLES = 2000
Row = dict[str, Any]
Studies = dict[str, pd.DataFrame]


def study(
    subjects: int, observers: int = 2, replicates: int = 2, visits: int = 1, *, ragged: bool = False
) -> pd.DataFrame:
    """Readings from the model. A ragged study has 0 to `replicates` in each cell."""
    rng = np.random.default_rng(0)
    i, j, h, k = np.indices((subjects, observers, visits, replicates)).reshape(4, -1)
    y = 3 * rng.normal(size=subjects)[i] + rng.normal(size=(subjects, observers))[i, j]
    y += (visits > 1) * rng.normal(size=(subjects, visits))[i, h] + j / 2 + rng.normal(size=len(i))
    table = pd.DataFrame({"subject": i, "observer": j, "value": y})
    table = table.assign(condition=h) if visits > 1 else table
    most = rng.integers(replicates + 1, size=(subjects, observers))[i, j] if ragged else replicates
    return table[k < most]


def with_covariates(data: pd.DataFrame) -> pd.DataFrame:
    """Two of them, for each subject."""
    age, weight = np.random.default_rng(1).normal(size=(2, data.subject.max() + 1))[:, data.subject]
    return data.assign(age=age, weight=weight, value=data.value + age)


def in_pairs(data: pd.DataFrame) -> pd.DataFrame:
    """The subjects as the eyes of patients, with 15% of the readings missing."""
    patient = data.subject // 2
    shift = np.random.default_rng(1).normal(0, 3, len(data))[patient]
    return data.assign(patient=patient, value=data.value + shift).sample(frac=0.85, random_state=1)


def pressure() -> pd.DataFrame:
    """Bland and Altman's study."""
    return am.datasets.load("blood_pressure").rename(columns={"sbp": "value"})


def read(path: str) -> pd.DataFrame:
    """The columns that have a role."""
    data = pd.read_csv(path)
    roles = data.iloc[:, [0, 1, -1]].set_axis(["subject", "observer", "value"], axis=1)
    return roles.join(data.filter(["condition"])).dropna()


def load(paths: list[str]) -> Studies:
    """The files, or else the usual studies."""
    return {Path(path).stem: read(path) for path in paths} or {
        "Blood pressure": pressure(),
        "Ragged: 100 × 4, 0 to 4 replicates": study(100, 4, 4, ragged=True),
        "Two eyes of 60 patients, with gaps": in_pairs(study(120)),
        "400 subjects, 2 covariates": with_covariates(study(400)),
    }


def usual(data: pd.DataFrame) -> tuple[str, Row]:
    """The model that a study's columns call for, and our options for it."""
    if "condition" in data:
        return VISITS, {"condition": "condition"}
    if not data.duplicated(["subject", "observer"]).any():
        return "value ~ observer + (1 | subject)", {}
    return CLUSTERS if "patient" in data else COVARIATES if "weight" in data else TWO_WAY, {}


def coefficient(fit: Any, **options: Any) -> Any:
    """CIA, or CCC if there are no replicates."""
    return (fit.cia if fit.estimator.has_within.all() else fit.ccc)(**options)


def interval(formula: str, data: pd.DataFrame, design: Row, **options: Any) -> None:
    """From the table to the coefficient's interval."""
    coefficient(am.fit(formula, data, **design), **options)


def resample(fit: Any, **options: Any) -> float:
    """Seconds for each resample of a finished interval. A new seed leaves nothing to reuse."""
    seeds, options = count(), {"n_resamples": RESAMPLES, **options}
    total = seconds(lambda: coefficient(fit, rng=next(seeds), **options))
    return total / int(options["n_resamples"])


def against(ours: float, theirs: float) -> str:
    """Our time, and how many times faster it is."""
    return f"{duration(ours)} ({ratio(theirs / ours)}×)"


def refits(studies: Studies) -> Iterator[Row]:
    """Each resample of a model written in full."""
    kinds = {
        "Parametric": {"ci": "parametric"},
        "Subject, percentile": {"ci": "subject", "interval": "percentile"},
        "Subject, studentized": {"ci": "subject"},
    }
    for name, data in studies.items():
        formula, design = usual(data)
        peer, fit = lmer(data, formula, 30), am.fit(formula, data, **design)
        times = {kind: against(resample(fit, **options), peer) for kind, options in kinds.items()}
        yield {"Study": name, "bootMer": duration(peer), **times}


def default(studies: Studies) -> Iterator[Row]:
    """The shorthand from the table to its default interval, against 2,000 refits."""
    for name, whole in studies.items():
        for data in [whole, *([whole.drop(columns="condition")] if "condition" in whole else [])]:
            formula, design = usual(data)
            short = SHORT.replace("subject", "patient/subject") if "patient" in data else SHORT
            ours = seconds(partial(interval, short, data, design))
            peer = RESAMPLES * lmer(data, formula, 10)
            label = f"{name}, by condition" if design else name
            yield {"Study": label, "bootMer": duration(peer), "Ours": against(ours, peer)}


def fits(_: Studies) -> Iterator[Row]:
    """One fit, from the table to the variances."""
    for name, data in {
        "Blood pressure": pressure(),
        "Ragged: 100 × 4, 0 to 4 replicates": study(100, 4, 4, ragged=True),
        "Ragged: 2,000 × 6, 0 to 9 replicates": study(2000, 6, 9, ragged=True),
        "25,000 × 2 × 2": study(25_000),
        "100 × 2 × 500": study(100, replicates=500),
    }.items():
        ours = seconds(lambda data=data: am.fit(TWO_WAY, data).variance_components, 10)
        peer = lmer(data, TWO_WAY)
        yield {"Study": name, "lmer": duration(peer), "Ours": against(ours, peer)}


def mixedlm_refit(data: pd.DataFrame, repeats: int = 10) -> float:
    """Seconds for each study drawn from the fitted model, started from that model."""
    terms = {"groups": "subject", "re_formula": "1", "vc_formula": {"own": "0 + C(observer)"}}
    first, rng = smf.mixedlm("value ~ observer", data, **terms).fit(), np.random.default_rng(0)
    groups = [data.groupby(by).ngroup() for by in ("subject", ["subject", "observer"])]
    sds = np.sqrt([first.cov_re.iloc[0, 0], first.vcomp[0], first.scale])

    def drawn() -> Any:
        parts = zip(sds, [*groups, np.arange(len(data))], strict=True)
        value = first.predict() + sum(sd * rng.normal(size=len(data))[g] for sd, g in parts)
        return smf.mixedlm("value ~ observer", data.assign(value=value), **terms)

    models = [drawn() for _ in range(repeats)]
    return seconds(lambda: [m.fit(start_params=first.params_object) for m in models], 1) / repeats


def peers(_: Studies) -> Iterator[Row]:
    """Each resample of blood pressure. The nonparametric peers are given each subject's MSDs."""
    data, size, rng = pressure(), 10_000, np.random.default_rng(0)
    y = data.sort_values(["subject", "observer"]).value.to_numpy(float).reshape(85, 3, 3)
    within = 2 * y.var(axis=2, ddof=1).mean(axis=1)
    between = 2 * y.mean(axis=2).var(axis=1, ddof=1) + within * 2 / 3

    def cia(top: Any, bottom: Any, axis: int = -1) -> Any:
        return top.sum(axis) / bottom.sum(axis)

    def by_numpy() -> Any:
        drawn = rng.integers(85, size=(size, 85))
        return np.quantile(cia(within[drawn], between[drawn]), [0.025, 0.975])

    options: Row = {"paired": True, "n_resamples": size, "method": "percentile"}
    by_scipy = partial(stats.bootstrap, (within, between), cia, **options)
    plain = am.fit(SHORT, data, method="nonparametric")
    ours = resample(plain, ci="subject", interval="percentile", n_resamples=size)
    refit = resample(am.fit(TWO_WAY, data), ci="parametric")
    for task, own, peer, theirs in (
        ("Parametric refit", refit, "MixedLM, warm-started", mixedlm_refit(data)),
        ("Nonparametric", ours, "scipy.stats.bootstrap", seconds(by_scipy) / size),
        ("Nonparametric", ours, "NumPy", seconds(by_numpy) / size),
    ):
        yield {
            "Task": task,
            "Peer": peer,
            "Its time": duration(theirs),
            "Ours": against(own, theirs),
        }


def growth(_: Studies) -> Iterator[Row]:
    """Time and peak memory of an estimate at 100,000 rows and at ten times that."""
    for task, formula, make, design in (
        ("Shorthand", SHORT, study, {}),
        ("REML", TWO_WAY, study, {}),
        ("REML, ragged", TWO_WAY, partial(study, replicates=4, ragged=True), {}),
        ("REML, 2 covariates", COVARIATES, lambda n: with_covariates(study(n)), {}),
        ("REML, clusters", CLUSTERS, lambda n: in_pairs(study(n)), {}),
        ("Random observers", SHORT, lambda n: study(n // 5, 10), {"random_observers": True}),
        ("Nonparametric", SHORT, study, {"method": "nonparametric"}),
    ):
        jobs = (partial(interval, formula, make(n), design, ci=None) for n in (25_000, 250_000))
        (t1, m1), (t2, m2) = [(seconds(job, 2), megabytes(job)) for job in jobs]
        yield {
            "Estimator": task,
            "100,000 rows": f"{duration(t1)}, {m1:.0f} MB",
            "1,000,000 rows": f"{duration(t2)}, {m2:.0f} MB",
            "Time grows": ratio(t2 / t1),
            "Memory grows": ratio(m2 / m1),
        }


def panel(_: Studies) -> Iterator[Row]:
    """The shorthand's default interval for 10 subjects, 50 observers and 30 visits."""
    job = partial(interval, SHORT, study(10, 50, 1, 30), {"condition": "condition"})
    spent = []
    peak = megabytes(lambda: spent.append(seconds(job, 1)))
    yield {"Time": duration(spent[0]), "Peak MB": round(peak)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables = {table.__name__: table for table in (refits, default, fits, peers, growth, panel)}
    for chosen in [tables[name] for name in sys.argv[1:2] or tables]:
        show(str(chosen.__doc__), chosen(load(sys.argv[2:])))
