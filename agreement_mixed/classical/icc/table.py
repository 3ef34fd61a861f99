"""Each form's estimate and interval, the error of measurement, and what to say of them."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from agreement_mixed import _checks
from agreement_mixed.classical import robust
from agreement_mixed.classical.icc.forms import Form
from agreement_mixed.classical.icc.shares import Correlation, of_mean
from agreement_mixed.errors import ConvergenceWarning, DataWarning
from agreement_mixed.inference.interval_options import Plan
from agreement_mixed.notes import InPython, Note, Option
from agreement_mixed.study import Study
from agreement_mixed.study.study import group_centred

Interval = Literal["f", "robust", "generalized"] | None
INTERVALS = {
    "f": "F interval",
    "robust": "robust interval",
    "generalized": "generalized interval",
    None: "no interval",
}
_ERRORS = {"ICC(A,1)": "agreement", "ICC(C,1)": "consistency", "ICC(intra)": "intra"}


def tabulate(
    forms: Sequence[Form], ci: Interval, plan: Plan, resample: bool
) -> tuple[pd.DataFrame, list[Note]]:
    """A row for each form, and notes on the intervals. With `resample` they are widened."""
    rows, notes, singles = [], [], {}
    doubts: list[Note] = []
    checked = forms[1:3] if len(forms) > 2 else forms[:1]
    for form in forms:
        share, table = form.share, form.share.table
        estimate = share.estimate(form.k)
        ends: Any = np.full(2, np.nan)
        if ci is not None and not np.isnan(estimate):
            textbook = share.generalized_interval if ci == "generalized" else share.f_interval
            ends = textbook(plan.level, form.k)
            row, target = np.array([[estimate, np.nan, *ends]]), Correlation(share)
            if resample and share not in singles:
                row, remarks = robust.widened(target, row, plan, robust.CORRELATION)
                singles[share] = np.minimum(row[0, 2:], 1)
                notes += remarks
            if resample:
                ends = of_mean(singles[share], form.k)
            elif not doubts and form in checked:
                doubts = robust.shortfall(target, row, [form.name], plan, robust.CORRELATION)
        f = df1 = df2 = np.nan
        if table.method == "ANOVA" and len(share.signal) == 1:
            against = 1 + ("observer" in table.terms)
            with np.errstate(divide="ignore", invalid="ignore"):
                f = table.squares[0] / table.squares[against]
            df1, df2 = table.df[0], table.df[against]
        rows.append(
            {"form": form.name, "shrout_fleiss": form.shrout_fleiss, "psych": form.psych}
            | {"pan": form.pan, "estimate": estimate, "conf_low": ends[0], "conf_high": ends[1]}
            | {"f": f, "df1": df1, "df2": df2, "pvalue": special.fdtrc(df1, df2, f)}
            | {"meaning": form.meaning}
            | {"method": f"{table.method}, {INTERVALS['robust' if resample else ci]}"}
        )
    return pd.DataFrame(rows).set_index("form"), [*notes, *doubts]


def measurement_errors(forms: Sequence[Form], plan: Plan, resample: bool) -> pd.DataFrame:
    """The root of the noise of each main form, with Graybill and Wang's limits."""
    chosen = [form for form in forms if form.name in _ERRORS] or forms[:1]
    table, means = chosen[0].share.table, chosen[0].share.means
    weights = [form.share.weights()[1] for form in chosen]
    found = np.sqrt([table.recovered(noise, plan.level) for noise in weights])
    if resample:
        target = robust.Root(means, np.array([table.combination(noise) for noise in weights]))
        wide = robust.widened(target, np.insert(found, 1, np.nan, axis=1), plan, robust.POSITIVE)[0]
        found = np.delete(wide, 1, axis=1)
    kinds = pd.Index([_ERRORS.get(form.name, "agreement") for form in chosen], name="kind")
    return pd.DataFrame(found, kinds, ["estimate", "conf_low", "conf_high"])


def remarks(
    study: Study, forms: Sequence[Form], table: pd.DataFrame, ci: Interval, replicates: int
) -> Iterator[Note]:
    """What a reader of the table should know."""
    formula, estimates = study.formula, table["estimate"]
    if estimates.isna().any():
        reason = (
            f"every reading of {formula.response.label} is {study.y[0]:g}, so the observed "
            "agreement is 100%"
            if np.ptp(study.y) == 0
            else "an observer's readings do not vary from subject to subject"
        )
        text = (
            f"Undefined (0/0): {_checks.listing(table.index[estimates.isna()])}, because {reason}."
        )
        yield Note("undefined", text, category=DataWarning)
    if stalled := [form.name for form in forms if not form.share.table.converged]:
        text = f"REML did not converge for {_checks.listing(stalled)}. Do not rely on them."
        yield Note("not_converged", text, category=ConvergenceWarning)
    if (estimates < -1).any():
        yield Note(
            "reversed_scale",
            f"The estimate is below −1 for {_checks.listing(table.index[estimates < -1], 6)}. That "
            "is no correlation: the formulas have no floor when readings of one subject differ far "
            "more than subjects do. Read it as no reliability, and check for a reversed scale.",
        )
    elif (estimates < 0).any():
        text = "A negative ICC means that subjects differ less than error alone would make them."
        yield Note("negative_icc", text)
    if np.isinf(table["conf_low"]).any():
        text = "A value of -inf means that the readings set no lower bound on that ICC."
        yield Note("unbounded_icc", text)
    if "ICC(A,1)" not in estimates:
        text = f"No observer in {formula.observer!r} read two subjects, so only ICC(1,·) exists."
        yield Note("own_observers", text)
        return
    yield from _separate_panels(study)
    if study.replicated.any() and replicates == 1:
        text = "Replicates were kept apart, and all observers taken to have one error variance."
        advice = InPython(" For the ICC of a mean of several, use replicates=.")
        yield Note("replicates_apart", text, advice, minor=True)
    if len(study.filled[1]) < len(study.subjects) * len(study.observers):
        yield Note(
            "incomplete_design",
            "Not every observer read every subject. ICC(C,·) applies only where the subjects to "
            "be compared have the same observers.",
            minor=True,
        )
    agreement, consistency = estimates["ICC(A,1)"], estimates["ICC(C,1)"]
    biased = consistency > 0 and 1 - agreement > 1.1 * (1 - consistency) + 1e-12
    if biased and ci in ("f", "robust"):
        yield Note(
            "observer_bias",
            "The observers differ in bias. If they stand for a wider population of observers, the "
            "interval of ICC(A,·) may be too short.",
            InPython(" ci='generalized' allows for that."),
            minor=True,
        )


def _separate_panels(study: Study) -> Iterator[Note]:
    """A doubt if groups of observers who share no subject read at different levels."""
    if not study.groups.any():
        return
    means = np.bincount(study.subject, study.y) / np.bincount(study.subject)
    panel = np.empty(len(means), int)
    panel[study.subject] = study.groups[study.observer]
    within, total = group_centred(means, panel).var(), means.var()
    df = panel.max(), len(means) - panel.max() - 1
    if (total - within) * df[1] > within * df[0] * special.fdtri(*df, 0.95):
        yield Note(
            "separate_panels",
            f"The observers in {study.formula.observer!r} form {df[0] + 1:,} groups that share no "
            f"subject, and the groups' levels make up {1 - within / total:.0%} of the variance "
            "between subjects. The ICC credits that to the subjects, though it may be the groups' "
            "bias. Analyse each group apart: give its column as ",
            Option("condition"),
            ".",
            category=DataWarning,
        )
