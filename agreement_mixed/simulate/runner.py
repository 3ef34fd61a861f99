"""`run`: scenarios × estimators, on any number of workers, with resumption."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import joblib
from tqdm import tqdm

from agreement_mixed import _checks, caps
from agreement_mixed._typing import Seed
from agreement_mixed._version import __version__
from agreement_mixed.errors import AgreementWarning, OptionError, missing_extra, warn
from agreement_mixed.inference.parallel import is_watched
from agreement_mixed.notes import Note
from agreement_mixed.simulate.checkpoint import SOFTWARE, Checkpoint
from agreement_mixed.simulate.estimators import Estimator, Statistic
from agreement_mixed.simulate.fingerprint import describe, entropy
from agreement_mixed.simulate.results import SimulationResults
from agreement_mixed.simulate.scenario import Scenario, is_listed
from agreement_mixed.simulate.trials import Trials, join, run_trials

_STUDIES_A_TASK = 25
_STUDIES_REPEATED = 5
"""Of a scenario that other software saved, to see whether this would answer alike."""


def run(
    scenarios: Any,
    estimators: Any,
    *,
    n_studies: int = 1000,
    rng: Seed = None,
    n_jobs: int | None = None,
    backend: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> SimulationResults:
    """Draw studies from each scenario, and apply every estimator to each study.

    A study depends on the seed, the scenario's settings and its own number alone. So the results
    are the same on any backend and any number of workers, and adding a scenario or an estimator
    leaves the others as they were.

    Parameters
    ----------
    scenarios : Scenario, a list of them, or a dict of them by name
        How the studies are drawn.
    estimators : Estimator, Statistic or function of the table; or a list, or a dict by name
        What is applied to each study.
    n_studies : int
        For each scenario. With 2,000, a coverage near 0.95 has a Monte Carlo error of 0.005.
    rng : int or Generator
        The default is a fixed seed.
    n_jobs : int
        Worker processes; -1 for all cores. The default is one, or all of a Dask cluster.
    backend : "loky", "dask" or a Dask Client, optional
        ``"dask"`` uses the current client. The default is joblib's, which is local processes
        unless ``joblib.parallel_config`` says otherwise.
    checkpoint : folder, optional
        Each scenario is saved there as it finishes, and a later run reads it instead of repeating
        it. A scenario saved with other estimators, seed or size is refused. One saved by another
        version is used, with a warning if this version would answer differently.
    progress : bool
        A progress bar; by default, on long work at a terminal or in a notebook.

    Returns
    -------
    SimulationResults

    Examples
    --------
    >>> import agreement_mixed as am
    >>> estimator = am.simulate.Estimator("cia", method="nonparametric", ci="delta")
    >>> table = am.simulate.run(am.simulate.TwoWay(), estimator, n_studies=50).tidy()
    >>> table["true"].item(), abs(table["bias"].item()) < 0.05
    (0.5, True)
    """
    cases, methods = _named_scenarios(scenarios), _named_estimators(estimators)
    n_studies, seed = _checks.whole("n_studies", n_studies, 2), _checks.seed(rng)
    caps.enforce(n_studies, caps.RESAMPLES, "studies a scenario")
    n_jobs = None if n_jobs is None else _checks.workers(n_jobs)
    shown = is_watched() if progress is None else _checks.flag("progress", progress)
    config = _configuration(backend)
    truths = {
        (name, label): method.true_values(case)
        for name, case in cases.items()
        for label, method in methods.items()
    }
    files = {
        name: Checkpoint(checkpoint, case, methods, n_studies, seed)
        for name, case in cases.items()
        if checkpoint is not None
    }
    done = {name: trials for name, file in files.items() if (trials := file.load()) is not None}
    resumed, pending = tuple(done), [name for name in cases if name not in done]
    seeds = {n: files[n].entropy if files else entropy(c, seed) for n, c in cases.items()}
    fit_keys = _fit_keys(methods)
    older = [name for name in resumed if files[name].software != SOFTWARE]
    first = range(min(n_studies, _STUDIES_REPEATED))
    changes = {
        name: done[name].unlike(
            run_trials(name, cases[name], methods, fit_keys, seeds[name], first)
        )
        for name in older
    }
    versions = {n: files[n].software["agreement_mixed"] if files else __version__ for n in cases}
    notes = _version_notes(changes, versions)

    step = min(_STUDIES_A_TASK, -(-n_studies // 8))
    spans = [range(n_studies)[start : start + step] for start in range(0, n_studies, step)]
    tasks = [
        joblib.delayed(run_trials)(name, cases[name], methods, fit_keys, seeds[name], span)
        for name in pending
        for span in spans
    ]
    total, delay = len(pending) * n_studies, 0 if progress else 2
    with (
        tqdm(total=total, desc="studies", disable=not shown, delay=delay, leave=False) as bar,
        _outcomes(tasks, n_jobs, config) as outcomes,
    ):
        parts = []
        for position, part in enumerate(outcomes):
            parts.append(part)
            bar.update(part.n_studies)
            if len(parts) == len(spans):
                name = pending[position // len(spans)]
                done[name], parts = join(parts), []
                if name in files:
                    files[name].save(done[name])
    done = {name: done[name] for name in cases}
    notes += _gap_notes(done, truths)
    return SimulationResults(cases, n_studies, seed, resumed, done, truths, seeds, versions, notes)


@contextlib.contextmanager
def _outcomes(
    tasks: Sequence[Any], n_jobs: int | None, config: Mapping[str, Any]
) -> Iterator[Iterator[Trials]]:
    """The tasks' results in order. Leaving early cancels the rest."""
    with joblib.parallel_config(**config) if config else contextlib.nullcontext():
        outcomes = joblib.Parallel(n_jobs, return_as="generator", batch_size=1)(tasks)
        with contextlib.closing(outcomes):
            yield outcomes


def _configuration(backend: Any) -> dict[str, Any]:
    """Arguments for ``joblib.parallel_config``."""
    if backend is None:
        return {}
    if not hasattr(backend, "scheduler_info"):
        _checks.choice("backend", backend, ["loky", "dask"])
        if backend == "loky":
            return {"backend": "loky"}
        try:
            from distributed import get_client
        except ImportError:
            raise missing_extra("backend='dask'", "dask") from None
        try:
            backend = get_client()
        except ValueError:
            raise OptionError(
                "backend='dask' needs a running cluster. Start a dask.distributed.Client first."
            ) from None
    return {"backend": "dask", "client": backend, "n_jobs": -1}


def _fit_keys(methods: Mapping[str, Estimator | Statistic]) -> dict[str, str]:
    """For each Estimator, the first that has the same fit."""
    fits = {
        label: (method.formula, {name: _comparable(v) for name, v in method.fit_options.items()})
        for label, method in methods.items()
        if isinstance(method, Estimator)
    }
    return {label: next(k for k in fits if fits[k] == fit) for label, fit in fits.items()}


def _comparable(value: Any) -> Any:
    return value if isinstance(value, str | bool | None) else id(value)


def _named(what: str, names: Sequence[Any], items: Sequence[Any]) -> dict[str, Any]:
    result = dict(zip(map(str, names), items, strict=True))
    if not result:
        raise OptionError(f"{what} is empty: give at least one.")
    if len(result) < len(items):
        raise OptionError(f"Two {what} have the same name. Give a dict with a name for each.")
    return result


def _items(given: Any) -> list[Any]:
    if isinstance(given, Mapping):
        return list(given.values())
    return list(given) if is_listed(given) else [given]


def _named_estimators(given: Any) -> dict[str, Estimator | Statistic]:
    items = [e if isinstance(e, Estimator | Statistic) else Statistic(e) for e in _items(given)]
    names = list(given) if isinstance(given, Mapping) else [item.label for item in items]
    return _named("estimators", names, items)


def _named_scenarios(given: Any) -> dict[str, Scenario]:
    """Without names, each is called by the settings in which it differs from the others."""
    items = _items(given)
    for item in items:
        if not isinstance(item, Scenario):
            raise OptionError(
                f"A scenario is one of am.simulate's, such as TwoWay(), or a subclass of Scenario; "
                f"this is a {type(item).__name__}."
            )
        declared = {field.name for field in dataclasses.fields(item)} | set(dir(type(item)))
        if stray := set(vars(item)) - declared:
            raise OptionError(
                f"{type(item).__name__} keeps {_checks.listing(sorted(stray))} outside its "
                "dataclass fields, where seeds and checkpoints cannot see it. Make it a field."
            )
    if isinstance(given, Mapping):
        return _named("scenarios", list(given), items)
    names = []
    for item in items:
        peers = [peer for peer in items if type(peer) is type(item)]
        words = [type(item).__name__] * (len(peers) < len(items) or len(peers) == 1)
        for name in (field.name for field in dataclasses.fields(item)):
            if len({describe(getattr(peer, name), code=False) for peer in peers}) > 1:
                words.append(f"{name}={getattr(item, name)}")
        names.append(", ".join(words))
    return _named("scenarios", names, items)


def _version_notes(
    changes: Mapping[str, list[str]], versions: Mapping[str, str]
) -> tuple[Note, ...]:
    """Warn where resumed results are not those that this software gives."""
    scenarios = [name for name, labels in changes.items() if labels]
    if not scenarios:
        return ()
    labels = list(dict.fromkeys(label for name in scenarios for label in changes[name]))
    note = Note(
        "checkpoint_differs",
        f"The stored results of {_checks.listing(labels, 4)} in {_checks.listing(scenarios, 4)} "
        f"come from version {versions[scenarios[0]]}, and the software now installed answers the "
        "same studies differently: a default, the shorthand's model or the resampling has changed. "
        "They are kept as they were, so do not compare them with scenarios run now. To run them "
        "again, use another folder.",
        category=AgreementWarning,
        facts={"scenarios": scenarios, "estimators": labels},
    )
    return (warn(note),)


def _gap_notes(
    done: Mapping[str, Trials], truths: Mapping[tuple[str, str], Any]
) -> tuple[Note, ...]:
    """Say once if an estimator never answered, or its true values fit none of its quantities."""
    gaps = []
    for (name, label), truth in truths.items():
        found = [quantity for by, quantity in done[name].values if by == label]
        if not found:
            errors = [p for (by, _), p in done[name].problems.items() if by == label and p.failed]
            reason = errors[0].example if errors else "It returned nothing."
            gaps.append(f"{label!r} failed on every study of {name!r}: {reason}")
        elif isinstance(truth, Mapping) and not set(truth) & set(found):
            gaps.append(
                f"For {label!r} in {name!r}, true values are known for {_checks.listing(truth, 4)} "
                f"but it estimates {_checks.listing(found, 4)}. Give truth= with those names."
            )
    if not gaps:
        return ()
    more = f" {_checks.counted(len(gaps) - 1, 'more pairing')} had a gap too." * (len(gaps) > 1)
    return (warn(Note("simulation_gap", gaps[0] + more, category=AgreementWarning)),)
