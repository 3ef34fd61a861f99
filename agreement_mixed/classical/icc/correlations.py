"""The results of `icc`."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtri

from agreement_mixed import _checks, caps
from agreement_mixed.classical.by_condition import ByCondition, Say
from agreement_mixed.classical.icc.forms import Form, forms_of, usual_k
from agreement_mixed.classical.icc.shares import Correlation
from agreement_mixed.classical.icc.table import Interval, measurement_errors, remarks, tabulate
from agreement_mixed.classical.printing import Printed, for_reading
from agreement_mixed.classical.robust import Resampleable, robust_plan
from agreement_mixed.display import Section, format_number
from agreement_mixed.errors import DataWarning, DesignError, OptionError, warn
from agreement_mixed.estimators.crossed.two_way import term_names
from agreement_mixed.inference.estimate import Estimate, Row
from agreement_mixed.inference.interval_options import Plan
from agreement_mixed.notes import Note, distinct
from agreement_mixed.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Names = Literal["mcgraw_wong", "shrout_fleiss", "psych"]


@dataclass(frozen=True, repr=False, eq=False)
class IntraclassCorrelations(Printed):
    """Every intraclass correlation that a study's design can estimate.

    ``result["ICC2"]`` is one form as an `Estimate`. It can be named as by McGraw and Wong
    (``"ICC(A,1)"``), Shrout and Fleiss (``"ICC(2,1)"``) or R's psych (``"ICC2"``, ``"ICC2k"``).

    Attributes
    ----------
    variance_components : Series
        Of the two-way model. ANOVA estimates may be negative; REML's may not.
    k : float
        The number of observers whose mean the ``k`` forms describe.
    replicates : int
        The number of replicates whose mean is each observer's reading.
    sem, sdc : float
        The standard error of measurement for agreement, and the smallest detectable change.
    confidence_level : float
    notes : tuple of Note

    Examples
    --------
    >>> import agreement_mixed as am
    >>> result = am.icc("angle ~ method | kidney", am.datasets.load("kidney_angle"))
    >>> round(result["ICC2"].estimate, 3), round(result.sem, 1), round(result.sdc, 1)
    (0.813, 7.0, 19.5)
    """

    variance_components: pd.Series
    k: float
    confidence_level: float
    notes: tuple[Note, ...]
    _table: pd.DataFrame
    _study: Study
    _ci: Interval
    replicates: int = 1
    _plan: Plan | None = None

    @cached_property
    def _forms(self) -> list[Form]:
        return list(forms_of(self._study, self.k, self.replicates))

    @property
    def _options(self) -> Plan:
        return self._plan or robust_plan(self.confidence_level)

    def tidy(self, names: Names = "mcgraw_wong") -> pd.DataFrame:
        """One row per form.

        ``f``, ``df1``, ``df2`` and ``pvalue`` test that the ICC is zero, on balanced designs.

        Parameters
        ----------
        names : {"mcgraw_wong", "shrout_fleiss", "psych"}
            Whose names index the rows. A form that they do not name keeps its own.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> result = am.icc("angle ~ method | kidney", am.datasets.load("kidney_angle"))
        >>> result.tidy("psych").index.tolist()
        ['ICC1', 'ICC2', 'ICC3', 'ICC1k', 'ICC2k', 'ICC3k']
        """
        _checks.choice("names", names, ("mcgraw_wong", "shrout_fleiss", "psych"))
        table = self._table.copy()
        if "psych" not in table:  # As stored by 0.1.0.
            table.insert(1, "psych", [self._find(name).psych for name in table.index])
        if names != "mcgraw_wong":
            table = table.rename(index=lambda form: getattr(self._find(form), names) or form)
        return table

    def _find(self, name: str) -> Form:
        known = {alias: form for form in self._forms for alias in form[:3] if alias}
        if not isinstance(name, str) or name not in known:
            raise OptionError(f"There is no form {name!r}. They are {_checks.listing(known, 24)}.")
        return known[name]

    def __getitem__(self, name: str) -> Estimate:
        form, observers = self._find(name), self._study.observers
        own = self._table.loc[form.name]
        value, low, high = map(float, own[["estimate", "conf_low", "conf_high"]])
        who = ", ".join(map(str, observers[:6]))
        if len(observers) > 6:
            who = f"{len(observers):,} observers"
        row = Row(form.name, who, None, value, np.nan, low, high, value, own["method"])
        origin = Resampleable(
            (form.name, who, form.share.table.method), Correlation(form.share, form.k)
        )
        return Estimate((row,), self.confidence_level, self.notes, origin=(origin,))

    @property
    def origin(self) -> Any:
        """What `difference` resamples when it is given this result: ICC(A,1)."""
        return self["ICC(A,1)" if "ICC(A,1)" in self._table.index else "ICC(1,1)"].origin

    def measurement_error(self, coverage: float = 0.95) -> pd.DataFrame:
        """The standard error of measurement (SEM) and smallest detectable change (SDC).

        Each is in the readings' units, for ``agreement`` (any observer), ``consistency`` (biases
        removed) and, with replicates, ``intra`` (one observer). The SDC is z √2 SEM.

        Parameters
        ----------
        coverage : float
            The share of changes by error alone that the SDC should exceed.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> result = am.icc("angle ~ method | kidney", am.datasets.load("kidney_angle"))
        >>> result.measurement_error()["estimate"].round(1).tolist()[:2]
        [7.0, 19.5]
        """
        factor = np.sqrt(2) * ndtri((1 + _checks.probability("coverage", coverage)) / 2)
        rows = {
            f"{name} {kind}": row * multiple
            for kind, row in self._errors.iterrows()
            for name, multiple in (("SEM", 1), ("SDC", factor))
        }
        return pd.DataFrame(rows).T.rename_axis("term")

    @cached_property
    def _errors(self) -> pd.DataFrame:
        errors = measurement_errors(self._forms, self._options, _resamples(self._study, self._ci))
        return errors if self._ci else errors.assign(conf_low=np.nan, conf_high=np.nan)

    @property
    def sem(self) -> float:
        """The standard error of measurement, for agreement."""
        return float(self._errors["estimate"].iloc[0])

    @property
    def sdc(self) -> float:
        """The change that error alone exceeds 5% of the time, when the observer may change too."""
        return float(self.measurement_error()["estimate"].iloc[1])

    def pairwise(self) -> pd.DataFrame:
        """`tidy()` for each pair of observers alone, indexed by comparison and form.

        Pairs with fewer than two subjects in common are left out, with a warning.
        """
        study, tables, apart = self._study, {}, []
        caps.enforce(len(study.observers), caps.OBSERVERS, "observers to take in pairs")
        for pair in combinations(range(len(study.observers)), 2):
            name = " vs ".join(str(study.observers[code]) for code in pair)
            if study.shared[pair] < 2:
                apart.append(name)
                continue

            def say(note: Note, name: str = name) -> Note:
                return warn(note.about(name))

            own = study.select(pair)
            tables[name] = correlations(
                own, say, None, self.replicates, self._ci, self._options
            ).tidy()
        text = f"Fewer than two subjects were read by both of {_checks.listing(apart)}."
        if not tables:
            raise DesignError(text)
        if apart:
            warn(
                Note("uncompared_pairs", text, " Those pairs were left out.", category=DataWarning)
            )
        return pd.concat(tables, names=["comparison"])

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the forms with their intervals, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            The default is a new figure.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> result = am.icc("angle ~ method | kidney", am.datasets.load("kidney_angle"))
        >>> ax = result.plot()
        """
        rows = [self[name].rows[0] for name in self._table.index]
        rows = [row._replace(coefficient="ICC", comparison=row.coefficient) for row in rows]
        return Estimate(tuple(rows), self.confidence_level).plot(ax=ax)

    def _body(self) -> list[Section]:
        headings = {"shrout_fleiss": "Shrout-Fleiss"}
        shown = ["form", *headings, "psych", "estimate", "conf_low", "conf_high", "meaning"]
        table = for_reading(self.tidy().reset_index()[shown], self.confidence_level)
        methods = "; ".join(dict.fromkeys(self._table["method"]))
        error = (
            f"Standard error of measurement: {format_number(self.sem)}. Smallest detectable change "
            f"(95%): {format_number(self.sdc)}. Both count the observers' biases."
        )
        text = (self._study.describe(), f"Method: {methods}.", error)
        return [Section("Intraclass correlations", table.rename(columns=headings), text)]


def _resamples(study: Study, ci: Interval) -> bool:
    return ci == "robust" or (ci is not None and study.cluster is not None)


def correlations(
    study: Study, say: Say, k: float | None, replicates: int, ci: Interval, plan: Plan
) -> IntraclassCorrelations:
    """Analyse a study under one condition."""
    study.require_comparison(clusters=True, random_observers=True)
    if replicates > 1 and not study.replicated.any():
        raise DesignError(
            f"The ICC of a mean of {replicates} replicates needs replicates in the study, to "
            f"show how they vary. No observer in {study.formula.observer!r} read a subject in "
            f"{study.formula.subject!r} twice."
        )
    k = usual_k(study) if k is None else float(k)
    forms = list(forms_of(study, k, replicates))
    table, notes = tabulate(forms, ci, plan, _resamples(study, ci))
    main, names = forms[1].share.table, term_names(study.formula)
    components = pd.Series(
        main.variances, [names[t] for t in main.terms], name="variance", copy=True
    )
    if study.cluster is not None:
        components.iloc[0] -= (shared := forms[1].share.of_clusters)
        components = pd.concat(
            [pd.Series({study.formula.cluster: shared}, name="variance"), components]
        )
    said = map(say, distinct([*notes, *remarks(study, forms, table, ci, replicates)]))
    result = IntraclassCorrelations(
        components, k, plan.level, (*study.notes, *said), table, study, ci, replicates, plan
    )
    vars(result)["_forms"] = forms
    return result


@dataclass(frozen=True, repr=False, eq=False)
class IntraclassByCondition(ByCondition[IntraclassCorrelations]):
    """The ICCs under each condition. ``result[label]`` is an `IntraclassCorrelations`.

    Attributes
    ----------
    condition : str
        The conditions' column.
    results : dict
        Each condition's ICCs, by its label.
    notes : tuple of Note
    """

    def tidy(self, names: Names = "mcgraw_wong") -> pd.DataFrame:
        """`IntraclassCorrelations.tidy` for each condition in turn, with a column ``condition``.

        Parameters
        ----------
        names : {"mcgraw_wong", "shrout_fleiss", "psych"}
            Whose names index the rows.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> each = am.icc("sbp ~ observer | subject", bp, condition="replicate", ci=None)
        >>> len(each.tidy())
        18
        """
        return self._stacked(lambda result: result.tidy(names))

    def form(self, name: str = "ICC(A,1)") -> Estimate:
        """One form under each condition. `difference` compares them.

        Parameters
        ----------
        name : str
            In any of the three namings.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> each = am.icc("sbp ~ observer | subject", bp, condition="replicate", ci=None)
        >>> each.form("ICC2").estimate.round(2).tolist()
        [0.81, 0.79, 0.79]
        """
        each = {label: result[name] for label, result in self.results.items()}
        rows = tuple(one.rows[0]._replace(condition=label) for label, one in each.items())
        origin = tuple(replace(one.origin[0], conditions=(label,)) for label, one in each.items())
        return replace(next(iter(each.values())), rows=rows, notes=self.notes, origin=origin)

    def plot(self, name: str = "ICC(A,1)", *, ax: "Axes | None" = None) -> "Axes":
        """Draw one form under each condition, and return the axes.

        Parameters
        ----------
        name : str
            The form.
        ax : matplotlib Axes, optional
            The default is a new figure.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> bp = am.datasets.load("blood_pressure")
        >>> each = am.icc("sbp ~ observer | subject", bp, condition="replicate", ci=None)
        >>> ax = each.plot()
        """
        return self.form(name).plot(ax=ax)

    def _body(self) -> list[Section]:
        table = self.tidy().astype({"condition": str}).reset_index()
        table = table[table["psych"].isin(["ICC1", "ICC2", "ICC3"])]
        methods = f"Method: {'; '.join(dict.fromkeys(table['method']))}."
        table = table[["condition", "form", "estimate", "conf_low", "conf_high", "meaning"]]
        table = for_reading(table, next(iter(self.results.values())).confidence_level)
        return [Section(f"Intraclass correlations, by {self.condition}", table, (methods,))]
