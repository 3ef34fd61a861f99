"""The sections of one study's report: the answer, then either a few numbers or all of them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from agreement_mixed._checks import listing
from agreement_mixed.analysis import answer, figures, over_the_range
from agreement_mixed.analysis.classical_parts import ClassicalParts
from agreement_mixed.analysis.methods_paragraph import methods
from agreement_mixed.analysis.model_parts import ModelParts, name_of
from agreement_mixed.analysis.scope import Scope
from agreement_mixed.analysis.tables import (
    bracket,
    estimates_block,
    estimates_table,
    limits_block,
    own_blocks,
    tidy_rows,
)
from agreement_mixed.analysis.verdict import Judge
from agreement_mixed.analysis.words import rounded, series, with_interval
from agreement_mixed.coefficients.catalogue import COEFFICIENTS
from agreement_mixed.notes import Note
from agreement_mixed.report.blocks import Block, Figure
from agreement_mixed.results.summary import model_sections, source_sections

_FEW_LINES = 4
_MOST_CROSS_TABLES = 10
_VERDICTS = (
    "Agreement is 'shown' when the whole interval reaches {0:g}, 'ruled out' when it is wholly "
    "below that, and otherwise 'not shown'."
)


class Comparing:
    """The report on a study that compares observers."""

    def __init__(self, scope: Scope, data: Any = None) -> None:
        self.scope, self.fit = scope, scope.fit
        self.model, self.classical = ModelParts(scope), ClassicalParts(scope, data)
        self.judge = Judge(scope, self.model, self.classical)
        self.title = f"Agreement on {scope.formula.response.label}"

    def opening(self) -> Iterator[Block]:
        """The answer, with the notes that bear on it, and what to do next."""
        judge, scope, (verdict, caveats, _) = self.judge, self.scope, self.judge.decision
        headline = answer.headline(judge)
        paragraphs = [*answer.paragraphs(judge), *over_the_range.paragraphs(judge)]
        fields: dict[str, Any] = {"verdict": verdict, "basis": verdict and judge.standard}
        fields |= {"headline": headline, "paragraphs": paragraphs, "caveats": caveats}
        fields |= {"caveat_codes": [caveat.code for caveat in caveats]}
        deciding = self.model.get(str(judge.standard))
        found = [
            note for result in (deciding, self.classical.kappa) if result for note in result.notes
        ]
        if (judge.standard == "limits" or not self.classical.loam) and self.classical.limits:
            said = limits_block(judge, self.classical.limits, "").notes
            found += [note for note in said if note.code != "share_contradicted"]
        # Of the doubts about the estimates, one of each kind; the tables carry them all.
        doubts = {note.code: note for note in found[::-1] if note.category}
        notes = [*scope.notes, *doubts.values()]
        yield Block(
            text=(headline, *paragraphs),
            notes=tuple(note for note in notes if not note.minor),
            figure=self.picture(),
            fields={"answer": fields},
            look="answer",
        )
        yield Block("What to do next", text=tuple(answer.next_steps(judge, notes)), look="list")

    def picture(self) -> Figure | None:
        """The one picture that says most."""
        if self.classical.loam is not None:
            return figures.with_the_mean(self.scope, self.classical.loam)
        scope, kappa = self.scope, self.classical.kappa
        if kappa and scope.observed and scope.pairs and len(scope.study.observers) < 4:
            pair = max(scope.pairs, key=scope.observed.pooled().__getitem__)
            names = (scope.named([code]) for code in pair)
            return figures.cross_table(kappa.cross_table(*scope.labels(pair)), *names)
        if self.scope.many or self.judge.worst is None:
            return figures.pair_matrix(self.scope)
        return figures.differences(self.scope, self.judge.worst[1])

    def few_numbers(self) -> Iterator[Block]:
        """The deciding coefficient and the limits, where they take only a few lines."""
        judge, scope, key = self.judge, self.scope, str(self.judge.standard)
        if (overall := self.model.get(key)) is not None:
            found = [overall]
            few = len(scope.pairs) * len(scope.conditions) < _FEW_LINES
            if few and judge.decision.verdict != "shown":
                found += filter(None, [self.model.get(key, "pairwise")])
            if 1 < len(table := estimates_table(judge, [(key, e) for e in found])) <= _FEW_LINES:
                yield Block(name_of(key) + bracket(scope), table)
        if len(self.classical.chosen) <= _FEW_LINES and self.classical.limits:
            block = limits_block(judge, self.classical.limits, "limits")
            table = block.table
            if sides := self.classical.side_limits:
                table = pd.concat([table, limits_block(judge, sides, "").table]).fillna("")
            yield Block(block.title, table)
        if len(scope.pairs) == 1:
            yield from self._cross_tables()

    def digest(self) -> dict[str, str]:
        """The deciding coefficient at its lowest, and the limits or kappa."""
        judge, found = self.judge, {}
        if (deciding := self.model.get(str(judge.standard))) is not None:
            row = min(deciding.rows, key=lambda row: row.estimate)
            found[row.coefficient] = with_interval(row)
        if judge.worst is not None:
            result = judge.worst[0].result
            ends = (rounded(v, result.upper - result.lower) for v in (result.lower, result.upper))
            units = self.scope.units * (result.scale == "difference")
            found |= {"comparison": judge.worst[0].name, "limits": " to ".join(ends) + units}
        if self.classical.kappa is not None:
            found["kappa"] = with_interval(self.classical.kappa.rows[0])
        return found

    def chapters(self) -> Iterator[Block]:
        """Everything else."""
        for title, blocks in {
            "The panel": self._panel,
            "Coefficients": self._coefficients,
            "Differences": self._differences,
            "Over the range": lambda: over_the_range.chapter(self.judge),
            "Categories": self._categories,
            "Sources of disagreement": self._sources,
            "Reliability": self._reliability,
            "Checks": self._checks,
            "The model": self._model,
            "The study": self._study,
        }.items():
            yield Block(title, look="chapter")
            yield from blocks()

    def _panel(self) -> Iterator[Block]:
        if (loam := self.classical.loam) is not None:
            yield from own_blocks(loam, tidy_rows(loam, "loam"))
            yield Block(
                figure=Figure(
                    partial(loam.plot, "observers"),
                    "Each observer's bias and spread about the subjects' means.",
                    "Each observer's distance from the subjects' means.",
                )
            )
        if loam or (not self.scope.many and self.judge.worst):
            yield Block(figure=figures.pair_matrix(self.scope))

    def _coefficients(self) -> Iterator[Block]:
        judge, model, scope, key = self.judge, self.model, self.scope, self.judge.key or "ccc"
        overall, bound = model.each("overall"), judge.bound(key) if judge.decision.verdict else None
        known = (COEFFICIENTS[name.removesuffix("_reference")] for name in overall)
        legend = [" ".join(dict.fromkeys(f"{c.title}: {c.meaning}." for c in known if c.meaning))]
        if bound:
            withheld = f" There is no yes, because {series(judge.decision.caveats)}."
            legend.append(_VERDICTS.format(bound) + withheld * bool(judge.decision.caveats))
        title = f"By {scope.formula.condition}" if scope.formula.condition else "Overall"
        yield from estimates_block(judge, title, "overall", overall, *legend)
        yield from estimates_block(judge, "Over all conditions", "pooled", model.each("pooled"))
        if (test := model.homogeneity) is not None:
            rows = [
                {"section": "homogeneity", "comparison": item["comparison"], "coefficient": name}
                | {"estimate": item[name], "method": f"Test of equal {item['coefficient']}"}
                for item in test.tidy().to_dict("records")
                for name in ("statistic", "df", "pvalue")
            ]
            yield from own_blocks(test, rows, most=1)
        names = [key] if model.screened else list(overall)
        if scope.settings.pairwise is False and not judge.decision.caveats:
            names = []
        pairs = {name: found for name in names if (found := model.get(name, "pairwise"))}
        title = "The pairs that differ most" if model.screened else "Pair by pair"
        yield from estimates_block(judge, title, "pairwise", pairs)
        if key in overall:
            drawn = [(e, "") for e in (overall[key], pairs.get(key), model.get(key, "pooled")) if e]
            yield Block(
                figure=figures.forest(scope, drawn, bound, f"{name_of(key)} with its intervals.")
            )

    def _differences(self) -> Iterator[Block]:
        judge, scope, limits = self.judge, self.scope, self.classical.limits
        if (random := self.model.random_limits) is not None:
            random = replace(random, rows=random.rows[1:], notes=(), draws=None, origin=None)
            yield from own_blocks(random, tidy_rows(random, "random_limits"), title="Limits")
        if not limits:
            return
        yield limits_block(judge, limits, "limits")
        if pooled := self.classical.pooled_limits:
            yield limits_block(judge, pooled, "pooled_limits", ", over all conditions")
        if sides := self.classical.side_limits:
            yield limits_block(judge, sides, "side_limits", f", by {scope.formula.subject}")
        widest = sorted(limits, key=lambda item: -item.reach)
        if len(limits) > 1:
            shown = {item[:2] for item in widest[: 6 if scope.many else figures.MOST_PANELS]}
            drawn = [item for item in limits if item[:2] in shown]
            text = f"The {len(drawn)} comparisons whose limits reach farthest are drawn."
            yield Block(
                text=(text,) * (len(drawn) < len(limits)), figure=figures.panels(scope, drawn)
            )
        if not judge.magnitude.lines:  # Their plots have the line of equality too.
            yield Block(figure=figures.equality(scope, widest[0]))

    def _categories(self) -> Iterator[Block]:
        if (kappa := self.classical.kappa) is not None:
            rows, shares = tidy_rows(kappa, "kappa"), ("observed", "positive", "negative")
            rows += [
                {name: row[name] for name in ("section", "comparison", "condition")}
                | {"coefficient": f"{share} agreement", "estimate": row[f"{share}_agreement"]}
                for row in rows
                for share in shares
                if f"{share}_agreement" in row
            ]
            yield from own_blocks(kappa, rows, title="Kappa")
            if len(self.scope.study.observers) > 2 and len(self.scope.pairs) <= _MOST_CROSS_TABLES:
                yield from self._cross_tables()
        if (alpha := self.classical.alpha) is not None:
            yield from own_blocks(alpha, tidy_rows(alpha, "alpha"), title="Krippendorff's alpha")

    def _cross_tables(self) -> Iterator[Block]:
        kappa, scope = self.classical.kappa, self.scope
        for pair in scope.pairs if kappa and len(kappa.weights) <= _MOST_CROSS_TABLES else ():
            table = kappa.cross_table(*scope.labels(pair)).rename_axis("")
            if table.dtypes.iloc[0].kind == "f":
                table = table.map("{:.1f}".format)
            a, b = (scope.named([code]) for code in pair)
            yield Block(f"{a} (rows) against {b}", table.reset_index(allow_duplicates=True))

    def _sources(self) -> Iterator[Block]:
        fit, scope = self.fit, self.scope
        if fit is None or scope.ignores_pairing or scope.many:
            return
        if scope.design == "replicated":
            yield Block(
                figure=Figure(
                    partial(fit.plot, "components", pooled=len(scope.conditions) > 1),
                    "Stacked bars of the parts of each pair's disagreement.",
                    "What the disagreement between two observers is made of. Error is their "
                    "disagreement with themselves, interaction a difference that varies from "
                    "subject to subject, and bias their average difference.",
                )
            )
        for part in source_sections(fit, scope.settings.reference):
            table = part.table
            if table is not None and "condition" in table:
                place = {str(label): place for place, label in enumerate(scope.conditions)}
                table = table.iloc[table["condition"].astype(str).map(place).argsort(kind="stable")]
            yield Block(part.title, table, part.text)

    def _reliability(self) -> Iterator[Block]:
        if (found := self.classical.repeatability) is not None:
            rows = []
            for row in tidy_rows(found, "repeatability", "comparison"):
                where = {name: row[name] for name in ("section", "comparison")}
                rows.append(where | {"coefficient": "within-subject SD", "estimate": row["sd"]})
                rows.append(row | {"coefficient": "repeatability", "estimate": row["coefficient"]})
            yield from own_blocks(found, rows)
            yield Block(
                figure=Figure(
                    figures.with_units(self.scope.unit, found.plot, "xy" * (found.scale != "log")),
                    "Scatter plot of each subject's standard deviation against its mean.",
                    "The spread of each subject's replicates against their mean. A rise from "
                    "left to right means that the error grows with the size of the reading.",
                )
            )
        if (found := self.classical.icc) is not None:
            yield from own_blocks(found, tidy_rows(found, "icc", "coefficient"))
        if (found := self.classical.lin_ccc) is not None:
            yield from own_blocks(found, tidy_rows(found, "lin_ccc"), title="Lin's CCC")

    def _checks(self) -> Iterator[Block]:
        findings = self.model.findings
        records = [finding._asdict() | {"code": finding.code or None} for finding in findings]
        yield Block(fields={"checks": records})
        for f in (finding for finding in findings if finding.status == "flagged"):
            yield Block(f"Flagged: {f.check}", text=tuple(filter(None, [f.finding, f.advice])))
        for status, title in (("ok", "Passed"), ("not applicable", "Not applicable")):
            if names := [finding.check for finding in findings if finding.status == status]:
                yield Block(text=(f"{title}: {'; '.join(names)}.",))
        plain = self.model.each("nonparametric")
        yield from estimates_block(self.judge, "Without the model", "nonparametric", plain)
        yield from (Block(figure=figure) for figure in figures.diagnostics(self.scope))

    def _model(self) -> Iterator[Block]:
        if (fit := self.fit) is None:
            return
        title, level = fit.estimator.title, self.scope.settings.confidence_level
        fields: dict[str, Any] = {"formula": fit.formula, "family": fit.options.family}
        fields |= {"method": fit.method, "description": title}
        fields |= {"bias_correction": fit.options.bias_correction}
        fields |= {"converged": bool(fit.converged), "log_likelihood": fit.llf}
        rows = fit.parameter_table(level).rename(columns={"term": "coefficient"})
        yield Block(
            "Formula and method",
            text=(fit.formula, f"Method: {title}. {fit.description}".strip()),
            rows=tuple(rows.assign(method=title).to_dict("records")),
            fields={"model": fields},
        )
        yield from (Block(part.title, part.table, part.text) for part in model_sections(fit, level))

    def _study(self) -> Iterator[Block]:
        scope, study, plan = self.scope, self.scope.study, self.scope.plan
        data = {
            n: getattr(scope.formula, n) for n in ("subject", "observer", "condition", "cluster")
        }
        data |= {"reading": scope.formula.response.label, "unit": scope.unit, "kind": scope.kind}
        data |= {"design": scope.design, "observers": [str(label) for label in study.observers]}
        data |= {"conditions": [str(label) for label in scope.conditions if label is not None]}
        data |= {"n_subjects": study.shape[0], "n_readings": len(study.y), "n_rows": study.n_rows}
        settings = scope.settings.record() | {"ci": plan and plan.source, "interval": None}
        settings |= {f"{key}_threshold": self.judge.thresholds[key] for key in ("cia", "ciea")}
        settings["n_resamples"] = plan.n_resamples if plan and plan.resamples else None
        if plan and plan.resamples and plan.source != "robust":
            settings["interval"] = plan.interval
        text = f"{study.describe()} Rows used: {len(study.y):,} of {study.n_rows:,}."
        yield Block(
            "The readings",
            text=(text, f"Observers: {listing(study.observers, 30)}."),
            notes=tuple(scope.notes),
            fields={"data": data, "settings": settings},
        )
        paragraph, references = methods(self.judge)
        omitted = [(", ".join(what), why) for why, what in scope.omitted.items()]
        yield Block(
            "Left out",
            text=tuple(Note("left_out", f"{what}. ", why) for what, why in omitted),
            fields={"left_out": [{"what": what, "why": why} for what, why in omitted]},
            look="list",
        )
        yield Block("Methods", text=(paragraph,))
        yield Block("References", text=tuple(references), look="list")
