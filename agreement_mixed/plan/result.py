"""A planned study."""

import os
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from agreement_mixed._typing import Seed
from agreement_mixed.display import Displayed, Section
from agreement_mixed.errors import OptionError
from agreement_mixed.notes import Note
from agreement_mixed.plan.goal import chance
from agreement_mixed.plan.question import Question
from agreement_mixed.simulate import Estimator, TwoWay, TwoWayLogit, run
from agreement_mixed.storage import Stored

_FULL = ("y ~ observer + (1 | subject)", "y ~ observer + (1 | subject/observer)")


@dataclass(frozen=True, eq=False)
class Design:
    """A number of subjects and of replicates, and what they can be expected to show.

    Attributes
    ----------
    n_subjects, n_readings : int
        With complete readings: enrol more if some will be lost.
    replicates : tuple of int
        Each observer's readings of a subject.
    assumed : float
        The coefficient under the assumptions.
    std_error, width : float
        Its standard error, and the mean width of its interval from limit to limit.
    power : float
        The chance that the lower limit reaches the threshold; NaN without one below `assumed`.
    cost : float
        NaN unless costs were given.
    """

    n_subjects: int
    replicates: tuple[int, ...]
    n_readings: int
    assumed: float
    std_error: float
    width: float
    power: float
    cost: float


@dataclass(frozen=True, repr=False, eq=False)
class StudyPlan(Stored, Displayed, Design):
    """The `Design` that was chosen, with the question that it answers.

    Attributes
    ----------
    coefficient, comparison : str
    threshold : float or None
    confidence_level : float
    ci : str
        The interval that the figures are for.
    robust : Design or None
        Unless ``ci`` was given: the design with these replicates that reaches the goal with the
        robust interval, which is the default of the analysis.
    designs : tuple of Design
        Every design that was compared, which `tidy` gives as a table.
    notes : tuple of Note
    """

    coefficient: str
    comparison: str
    threshold: float | None
    confidence_level: float
    ci: str
    robust: Design | None
    designs: tuple[Design, ...]
    notes: tuple[Note, ...]
    _question: Question

    @property
    def scenario(self) -> TwoWay | TwoWayLogit:
        """The assumptions with the planned design. Its observers are A, B and so on."""
        assumed = self._question.assumptions.scenario
        return replace(assumed, n_subjects=self.n_subjects, replicates=self.replicates)

    def _table(self) -> pd.DataFrame:
        chosen = [design.replicates == self.replicates for design in self.designs]
        return pd.DataFrame(map(vars, self.designs)).assign(chosen=chosen)

    def tidy(self) -> pd.DataFrame:
        """One row for each design that was compared.

        ``chosen`` marks the plan, whose row also has the figures of `robust`.
        """
        table = self._table()
        return table.assign(**{k: table["chosen"].map({True: v}) for k, v in robust_columns(self)})

    def simulate(
        self,
        n_studies: int = 1000,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
        backend: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Check the plan: draw studies of this design, and analyse each with ``am.fit``.

        Where the plan has two sizes, that of `robust` is checked, unless you pass a ``ci``.

        Parameters
        ----------
        n_studies : int
            Use 1,000 or more for a protocol.
        rng, n_jobs, backend, checkpoint, progress
            As in ``am.simulate.run``.
        **options
            Those of ``am.simulate.Estimator``, such as ``method`` or ``n_resamples``.

        Returns
        -------
        DataFrame
            The planned and the simulated power and width, with Monte Carlo errors.

        Examples
        --------
        >>> import agreement_mixed as am
        >>> plan = am.plan.sample_size(am.simulate.TwoWay(interaction_variance=0.2))
        >>> plan.simulate(5, n_resamples=200).index.tolist()
        ['power', 'width']
        """
        question, design = self._question, self if "ci" in options else self.robust or self
        scenario = replace(self.scenario, n_subjects=design.n_subjects)
        if question.assumptions.inflation != 1:
            raise OptionError(
                "This plan allows for subjects who vary more than the model says, and simulating "
                "from the model cannot check that. To check the model's part, plan again from "
                "this plan's .scenario."
            )
        for_run: Any = {"rng": rng, "n_jobs": n_jobs, "backend": backend, "checkpoint": checkpoint}
        analysis: dict[str, Any] = {"confidence_level": self.confidence_level}
        if question.ci == "parametric":
            analysis |= {"ci": self.ci, "formula": _FULL[max(self.replicates) > 1]}
        if isinstance(scenario, TwoWayLogit):
            analysis["family"] = "binomial"
        if question.reference:
            analysis["reference"] = [scenario.observers[code] for code in question.reference]
        estimator = Estimator(question.coefficient, **{**analysis, **options})
        results = run(scenario, estimator, n_studies=n_studies, progress=progress, **for_run)
        found = results.tidy().iloc[0]
        lost = found["n_failed"] + found["n_no_interval"]
        rows = {"width": (design.width, found["width"], found["width_mcse"], lost)}
        if self.threshold is not None:
            shown = results.power(self.threshold).iloc[0]
            rows = {"power": (design.power, shown["power"], shown["power_mcse"], lost), **rows}
        columns = ["planned", "simulated", "mcse", "n_no_interval"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        return table.assign(n_subjects=design.n_subjects)

    @property
    def headline(self) -> str:
        """The plan in a few sentences."""
        observers = self._question.assumptions.observers
        if len(set(self.replicates)) == 1:
            read = f"{_times(self.replicates[0])} by each of {len(observers)} observers"
        else:
            pairs = zip(self.replicates, observers, strict=True)
            read = " and ".join(f"{_times(count)} by {label}" for count, label in pairs)
        name = f"{self.coefficient} ({self.comparison})"
        lead, ci = (self, self.ci) if self.robust is None else (self.robust, "robust")
        text = outlook(name, lead, self.threshold, self.confidence_level, ci)
        other = with_model(self, "With the parametric interval, which trusts the model")
        return f"{lead.n_subjects:,} subjects, each read {read}. {text}{other}"

    def sections(self) -> list[Section]:
        """The tables and notes that are printed."""
        table = self._table()
        if self.robust is not None:
            table = pd.DataFrame([{**vars(self.robust), "chosen": True}, *table.to_dict("records")])
            table.insert(0, "interval", ["robust"] + [self.ci] * len(self.designs))
        table = table.dropna(axis=1, how="all")
        table["replicates"] = [", ".join(map(str, counts)) for counts in table["replicates"]]
        table["chosen"] = ["*" * chosen for chosen in table["chosen"]]
        if len(self.designs) == 1:
            del table["chosen"]
        return [
            Section("Study plan", None, (self.headline,)),
            Section("", table, (_assumptions(self.scenario), *self.notes)),
        ]


def outlook(name: str, plan: Any, threshold: float | None, level: float, ci: str = "") -> str:
    """What a plan for a coefficient expects, in a sentence."""
    interval = " ".join(filter(None, [f"{100 * level:g}%", ci, "interval"]))
    text = f"If {name} is {plan.assumed:.3f}, its {interval} will be about {plan.width:.3g} wide"
    if plan.power > 0:
        text += f", and the chance that its lower limit reaches {threshold:g} is "
        text += chance(plan.power)
    return text + "."


def with_model(plan: Any, start: str) -> str:
    """The plan's own figures in a sentence, if those of `plan.robust` have led."""
    if plan.robust is None:
        return ""
    if plan.robust.n_subjects != plan.n_subjects:
        return f" {start}, {plan.n_subjects:,} subjects would do."
    power = f" and the chance {chance(plan.power)}" if plan.power > 0 else ""
    return f" {start}, the width is {plan.width:.3g}{power}."


def robust_columns(plan: Any) -> list[tuple[str, float]]:
    """The figures of `plan.robust`, for a table."""
    names = () if plan.robust is None else ("n_subjects", "width", "power")
    return [(f"robust_{name}", getattr(plan.robust, name)) for name in names]


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count} times")


def _assumptions(scenario: TwoWay | TwoWayLogit) -> str:
    def listed(values: Any) -> str:
        return ", ".join(f"{value:.4g}" for value in values)

    shared = (
        f"subject variance {scenario.subject_variance:.4g}; interaction variance "
        f"{scenario.interaction_variance:.4g}"
    )
    if isinstance(scenario, TwoWayLogit):
        return f"Assumed logit model: logits {listed(scenario.logits)}; {shared}."
    return (
        f"Assumed two-way model: means {listed(scenario.means)}; {shared}; residual variances "
        f"{listed(scenario.residual_variance)}."
    )
