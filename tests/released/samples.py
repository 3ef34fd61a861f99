"""What version 0.1.0 stored, and what it said of it.

With that version (commit 7532b47) first on the path, ``python tests/released/samples.py`` writes
``0.1.0.zip``. The tests make the same calls with today's version.
"""

import inspect
import json
import pickle
import re
import subprocess
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import agreement_mixed as am

ARCHIVE = Path(__file__).with_name("0.1.0.zip")
PLAIN, FULL = "sbp ~ observer | subject", "sbp ~ observer + (1 | subject/observer)"
HIGH, AGED = "high ~ observer | subject", "sbp ~ observer * age + sex + (1 | subject/observer)"
WHOLE = am.datasets.load("blood_pressure")
BP = WHOLE[WHOLE.subject <= 24].assign(
    high=lambda t: np.where(t.sbp >= 125, "raised", "fine"),
    age=lambda t: 20.0 + t.subject * 37 % 60,
    sex=lambda t: np.where(t.subject % 2, "f", "m, other"),
    visit=lambda t: t.replicate,
    grade=lambda t: pd.cut(t.sbp, [0, 120, 140, 300], labels=["low", "mid", "high"]),
)
PAIR, FIRST = BP[BP.observer != "R"], BP[BP.replicate == 1]
ODD = PAIR.rename(columns={"sbp": "mm Hg", "observer": "cuff|arm"}).iloc[3:]
BINARY = {"family": "binomial", "positive": "raised"}
FREE = {"method": "nonparametric"}
BOOT = {"ci": "subject", "interval": "percentile", "n_resamples": 40, "rng": 1}
ANALYZE = ["analyze", "blood_pressure", "--formula", FULL, "--observers", "J", "S"]
ANALYZE += ["--ci", "delta", "--format", "json"]
PLAN = "plan --residual-variance 4 --interaction-variance 1.5 --power 0.9 --format json".split()


def mixedlm(**options):
    own = {"own": "0 + C(observer)"}
    model = smf.mixedlm("sbp ~ observer", PAIR, groups="subject", re_formula="1", vc_formula=own)
    return am.from_statsmodels(model.fit(**options))


def with_pairs(fit):
    fit.cia(pairwise=True, ci=None)
    return fit


FITS = {
    "shorthand": lambda: with_pairs(am.fit(PLAIN, BP)),
    "lower peak": lambda: am.fit(FULL, WHOLE),
    "single readings": lambda: am.fit(PLAIN, FIRST),
    "ml": lambda: am.fit(FULL, BP, method="ml", residual="common", bias_correction=False),
    "anova": lambda: am.fit(PLAIN, BP, method="anova", observers=["S", "J"]),
    "conditions": lambda: am.fit(PLAIN, PAIR, condition="visit"),
    "covariates": lambda: am.fit(AGED, PAIR),
    "spline": lambda: am.fit("np.log(sbp) ~ observer + bs(age, df=4) | subject", PAIR),
    "odd names": lambda: am.fit("`mm Hg` ~ `cuff|arm` | subject", ODD),
    "unstructured": lambda: am.fit(
        "sbp ~ observer + (0 + observer | subject) + (1 | subject:replicate)", PAIR
    ),
    "nested replicate": lambda: am.fit("sbp ~ observer + (1 | subject/replicate)", PAIR),
    "engine": lambda: am.fit(PLAIN, PAIR, engine="statsmodels"),
    "mixedlm": mixedlm,
    "mixedlm stopped": lambda: mixedlm(method="nm", maxiter=3),
    "ols": lambda: am.from_statsmodels(
        smf.ols("sbp ~ C(subject) * C(observer)", PAIR).fit(), observer="observer"
    ),
    "nonparametric": lambda: with_pairs(am.fit(PLAIN, BP, **FREE)),
    "winsorized": lambda: am.fit(PLAIN, BP, **FREE, disagreement=am.winsorized(20)),
    "ranks": lambda: am.fit("grade ~ observer | subject", BP, **FREE, ranks=True),
    "own function": lambda: am.fit(PLAIN, BP, **FREE, disagreement=np.not_equal),
    "identity link": lambda: am.fit(HIGH, PAIR, positive="raised"),
    "logit": lambda: am.fit(HIGH, PAIR, **BINARY),
    "logit conditions": lambda: am.fit(HIGH, PAIR, **BINARY, condition="visit"),
    "three_model": lambda: am.fit(HIGH, PAIR, **BINARY, method="three_model"),
    "gaussian_approx": lambda: am.fit(HIGH, PAIR, **BINARY, method="gaussian_approx"),
    "bayes": lambda: am.fit(
        HIGH,
        PAIR,
        **BINARY,
        method="bayes",
        priors={"fixed_sd": 10},
        sampler={"chains": 6, "draws": 20, "warmup": 20, "rng": np.random.default_rng(1)},
    ),
}
PAIRED = {
    "reference": lambda: am.fit(FULL, BP).cia(reference="S", constant=90, pairwise=True, **BOOT),
    "iec": lambda: am.fit(PLAIN, BP, **FREE).iec(pairwise=True, ci="delta"),
    "intra": lambda: am.fit(FULL, PAIR).ccc("intra", ci="delta"),
    "chance": lambda: am.fit(PLAIN, BP, **FREE, disagreement="absolute").ccc(
        pairwise=True, ci=None
    ),
    "cp": lambda: am.fit(PLAIN, BP, **FREE).cp(7.5, pairwise=True, ci=None),
    "tdi": lambda: am.fit(PLAIN, BP, **FREE).tdi(0.8, pairwise=True, ci=None),
    "model tdi": lambda: am.fit(PLAIN, BP).tdi(0.9, pairwise=True, ci=None),
    "limits": lambda: am.fit(FULL, PAIR).limits_of_agreement(0.9, ci="delta"),
    "at": lambda: am.fit(AGED, BP).ciea(
        at={"age": [30, 50.5], "sex": "m, other"}, pairwise=True, ci=None
    ),
    "pooled": lambda: am.fit(PLAIN, BP, condition="visit").cie(pooled=True, pairwise=True, ci=None),
    "logit ccc": lambda: am.fit(HIGH, BP, **BINARY).ccc(pairwise=True, ci=None),
}
"""Estimates of several comparisons, which `am.difference` takes."""
OTHERS = {
    "difference": lambda: am.difference(PAIRED["iec"](), **BOOT),
    "kappa": lambda: am.kappa("grade ~ observer | subject", FIRST, weights="linear", pairwise=True),
    "kappa bayes": lambda: am.kappa_from_table([[20, 5], [3, 30]], method="bayes", n_resamples=100),
    "lin": lambda: am.lin_ccc(PLAIN, FIRST),
    "regression": lambda: am.agreement_regression(HIGH, PAIR, positive="raised", condition="visit"),
    "limits_of_agreement": lambda: am.limits_of_agreement(PLAIN, PAIR),
    "regression limits": lambda: am.limits_of_agreement(
        PLAIN, FIRST, observers=["J", "S"], method="regression"
    ),
    "liao": lambda: am.agreement_interval(PLAIN, FIRST, observers=["J", "S"]),
    "repeatability": lambda: am.repeatability(PLAIN, BP),
    "icc": lambda: am.icc(PLAIN, BP),
    "homogeneity": lambda: FITS["conditions"]().homogeneity(**BOOT),
    "compare": lambda: am.compare(FULL, PAIR, ["reml", "nonparametric"], ci="delta"),
}


def fit_numbers(fit):
    numbers = [*np.ravel(fit.ccc(ci=None).unclipped), *np.ravel(fit.msd.within)]
    return [*numbers, *getattr(fit, "params", ()), fit.llf, fit.converged]


def table_numbers(result):
    table = result.tidy().select_dtypes("number")
    return {column: values.tolist() for column, values in table.items()}


def gaps(estimate):
    return np.ravel(am.difference(estimate, ci=None).estimate).tolist()


def simulation(folder, kind, n_scenarios=2):
    from dataclasses import dataclass

    @dataclass(frozen=True)
    class Local(am.simulate.Scenario):
        shift: float = 0.0

        def draw(self, rng):
            return pd.DataFrame({"y": self.shift + rng.random(3)})

    full = {"formula": "y ~ observer + (1 | subject/observer)", "ci": "delta"}
    two_way = am.simulate.TwoWay(means=(0, 1, 3)).vary(n_subjects=[10, 20])
    scenarios, estimator = {
        "explicit": (two_way, am.simulate.Estimator("cia", **full)),
        "defaults": (two_way, am.simulate.Estimator("cia", n_resamples=100)),
        "local": (Local().vary(shift=[0.0, 1.0]), lambda table: table["y"].sum()),
    }[kind]
    return am.simulate.run(
        scenarios[:n_scenarios], {"e": estimator}, n_studies=6, rng=1, checkpoint=folder
    )


def keys(item, path=""):
    """Every key of some JSON, with the keys that lead to it."""
    if isinstance(item, list):
        return {key for value in item for key in keys(value, path)}
    pairs = item.items() if isinstance(item, dict) else ()
    return {key for k, value in pairs for key in (f"{path}/{k}", *keys(value, f"{path}/{k}"))}


def flags(text):
    return sorted(set(re.findall(r"(?:^  |, )(--?[a-z][a-z-]*)", text, re.M)))


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [p for p in found if p.name != "self" and not p.name.startswith("_")]


def _command(*words):
    line = [sys.executable, "-m", "agreement_mixed", *words]
    return subprocess.run(line, capture_output=True, text=True, check=True).stdout


def _interface(results):
    def written(function):
        named = [p for p in parameters(function) if "VAR" not in p.kind.name]
        return " ".join("*" * (p.kind is p.KEYWORD_ONLY) + p.name for p in named)

    def members(item):
        names = [name for name in dir(item) if not name.startswith("_")]
        found = {name: inspect.getattr_static(item, name) for name in names}
        return {n: written(m) if inspect.isfunction(m) else None for n, m in found.items()}

    names = {}
    for prefix in ("", "datasets.", "plan.", "simulate."):
        module = getattr(am, prefix[:-1]) if prefix else am
        for name in module.__all__:
            item = getattr(module, name)
            constructed = prefix == "simulate." and name != "SimulationResults"
            names[prefix + name] = (
                written(item) if inspect.isfunction(item) or constructed else None
            )
    return {
        "names": names,
        "members": {name: members(result) for name, result in results.items()},
        "flags": {name: flags(_command(name, "--help")) for name in ("analyze", "demo", "plan")},
        "json": {w[0]: sorted(keys(json.loads(_command(*w)))) for w in (ANALYZE, PLAN)},
    }


RESULTS = {
    "fit": FITS["ml"],
    "model": lambda: FITS["ml"]().model,
    "estimate": PAIRED["iec"],
    "plan": lambda: am.plan.sample_size(am.simulate.TwoWay(), width=0.3),
    "limits plan": lambda: am.plan.limits_sample_size(sd=4, width=3),
    "scenario": am.simulate.TwoWay,
    "simulation": lambda: simulation(None, "local"),
    **{name: call for name, call in OTHERS.items() if name not in ("difference", "kappa bayes")},
}
"""One of each class whose attributes and methods are frozen."""


def main():
    assert am.__version__ == "0.1.0" and not hasattr(am, "load")
    warnings.simplefilter("ignore")
    said = {"python": sys.version_info[:2], "pandas": pd.__version__}
    with zipfile.ZipFile(ARCHIVE, "w", zipfile.ZIP_LZMA) as archive:
        for calls, read in ((FITS, fit_numbers), (PAIRED, gaps), (OTHERS, table_numbers)):
            for name, call in calls.items():
                result = call()
                said[name] = read(result)
                archive.writestr(f"{name}.pickle", pickle.dumps(result))
        for kind in ("explicit", "defaults", "local"):
            with tempfile.TemporaryDirectory() as folder:
                simulation(folder, kind, 1)
                for path in Path(folder).iterdir():
                    archive.write(path, f"{kind}/{path.name}")
                said[kind] = simulation(None, kind).estimates()["estimate"].tolist()
        archive.writestr("said.json", json.dumps(said, default=float))
    interface = _interface({name: call() for name, call in RESULTS.items()})
    ARCHIVE.with_name("0.1.0.json").write_text(json.dumps(interface, indent=1) + "\n")


if __name__ == "__main__":
    main()
