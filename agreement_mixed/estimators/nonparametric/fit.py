"""The nonparametric estimator, with the further fits that CCC, TDI and CP may need."""

from agreement_mixed._checks import counted, listing
from agreement_mixed.errors import FormulaError
from agreement_mixed.estimators.base import Fit
from agreement_mixed.estimators.nonparametric.chance import ChanceFit
from agreement_mixed.estimators.nonparametric.deviations import QuantileFit
from agreement_mixed.estimators.nonparametric.disagreement import Beyond
from agreement_mixed.estimators.nonparametric.means import MeansFit
from agreement_mixed.estimators.options import FitOptions
from agreement_mixed.notes import Note, Option
from agreement_mixed.study import Study


class NonparametricFit(MeansFit):
    """It refuses what the formula asks of a model, or says that it was passed over."""

    methods_text = (
        "Disagreement was averaged over each subject's pairs of readings, and then over subjects "
        "with equal weights, with no model."
    )

    def __init__(self, study: Study, options: FitOptions) -> None:
        formula = study.formula
        if formula.covariates:
            raise FormulaError(
                Option("method", "nonparametric"),
                f" cannot adjust for {listing(formula.covariates)}. Drop the term, analyse its "
                "levels with ",
                Option("condition"),
                ", or use a model.",
            )
        super().__init__(study, options.disagreement, ranks=options.ranks)
        if alone := int(((study.counts > 0).sum(axis=2).max(axis=1) < 2).sum()):
            text = " read by one observer only can add nothing to the disagreement between them."
            self.notes += (Note("lone_subjects", counted(alone, "subject"), text),)
        if callable(options.disagreement) and study.categories is not None and not study.nominal:
            text = "The disagreement function was given those scores, not the labels."
            self.notes += (Note("scores_compared", text),)
        if ignored := [name for name in study.occasions if name != formula.condition]:
            text = (
                f"A nonparametric estimate takes no account of {listing(ignored)}: it treats all "
                "of an observer's readings of a subject as interchangeable replicates."
            )
            self.notes += (Note("ignored_term", text),)

    def with_covariances(self) -> Fit:
        return self if self.squared else ChanceFit(self)

    def quantile_fit(self, coverage: float, *, pooled: bool) -> Fit:
        return QuantileFit(self.study, coverage, pooled=pooled)

    def beyond_fit(self, limit: float) -> Fit:
        fit = MeansFit(self.study, Beyond(limit))
        fit.title = "nonparametric"
        return fit
