"""Making the labels of several sweeps agree, so that one label means one problem or one solver."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rcd_dist.results.schema import PROBLEM_COLUMNS, problem_label

_STOP_RULES = ["tol", "max_iter", "ftol", "timeout"]


def problem_labels(runs: pd.DataFrame) -> pd.Series:
    labels = [problem_label(row) for row in runs[PROBLEM_COLUMNS].to_dict("records")]
    return pd.Series(labels, runs.index, object)


def reconcile_problems(runs: pd.DataFrame) -> pd.DataFrame:
    """Return `runs` with the sweep's name in `matrix` wherever one label stood for different problems.

    The column `problem mark` gains what was added.
    """
    labels = problem_labels(runs)
    # Only a generator can give each seed its own matrix.
    is_generated = (runs.filter(regex="generator$") != "").any(axis=1)
    is_per_seed = runs["problem_id"].groupby([runs["sweep"], labels]).transform("nunique") > 1
    origins = _origins(runs, labels, runs["run_id"].mask(is_per_seed, ""))
    checks = [([runs["seed"].where(is_generated, -1)], runs[["problem_id", "nnz"]]), ([], runs[["n"]])]
    marks = _marks(runs, labels, origins, checks)
    columns = {
        name: runs[name].to_numpy()[origins] for name in (*PROBLEM_COLUMNS, "problem mark", "matrix parts")
    }
    return runs.assign(**columns | {name: columns[name] + marks for name in ("matrix", "problem mark")})


def reconcile_solvers(runs: pd.DataFrame, settings: Sequence[str]) -> pd.DataFrame:
    """Return `runs` with the sweep's name in `the solver` wherever one label stood for different solvers.

    Two solvers differ if they have another id, other `settings` or other stop rules on one problem, or
    another run for the same problem, seed and tolerance. So a setting may vary with the problem.
    """
    is_tuned = runs["tuned"] != ""
    # Two tunings can agree on one problem and differ on the next, so a shared run proves nothing for them.
    origins = _origins(runs, runs["the solver"], runs["run_id"].mask(is_tuned, ""))
    known = runs[(runs["role"] != "trial") & ~(is_tuned & (runs["status"] == "pending"))].reindex(runs.index)
    checks = [
        ([runs["the problem"], runs["seed"], runs["tol"]], known[["run_id"]]),
        ([runs["the problem"]], known[["solver", "solver_id", "tuned", *_STOP_RULES, *settings]]),
    ]
    marks = _marks(runs, runs["the solver"], origins, checks)
    columns = {name: runs[name].to_numpy()[origins] for name in ("the solver", "solver mark", "solver parts")}
    return runs.assign(**columns | {name: columns[name] + marks for name in ("the solver", "solver mark")})


def is_repeat(runs: pd.DataFrame) -> pd.Series:
    """Return which runs another sweep has too. Of each such run, the copy that got furthest is no repeat."""
    progress = runs["status"].map({"failed": 1, "pending": 2}).fillna(0)
    ordered = runs.loc[progress.sort_values(kind="stable").index]
    copies = ordered.groupby(["run_id", "role", "the problem", "the solver"])["sweep"]
    return (copies.transform("first").reindex(runs.index) != runs["sweep"]) & (runs["run_id"] != "")


def _origins(runs: pd.DataFrame, labels: pd.Series, run_ids: pd.Series) -> list[int]:
    """Return for each run the position of the first run that is known to have the same problem or solver.

    That is so for runs of one sweep with one label, and for two sweeps' labels that share one of `run_ids`.
    """
    origins: dict[tuple[str, str], int] = {}
    first_with_id: dict[str, tuple[str, str]] = {}
    keys = list(zip(runs["sweep"], labels, strict=True))
    for position, (key, run_id) in enumerate(zip(keys, run_ids, strict=True)):
        origins.setdefault(key, position)
        if run_id and (first := first_with_id.setdefault(run_id, key))[0] != key[0]:
            origins[key] = min(origins[key], origins[first])
    return [origins[key] for key in keys]


def _marks(
    runs: pd.DataFrame,
    labels: pd.Series,
    origins: list[int],
    checks: list[tuple[list[pd.Series], pd.DataFrame]],
) -> pd.Series:
    """Return " [SWEEP]" for each run whose label stands for different things, and "" for the others.

    Each check has keys and values. A label fails it if two origins have different values for the same keys. A
    value that is blank, or that varies within one origin, shows nothing.
    """
    labels = pd.Series(labels.to_numpy()[origins], runs.index)
    ambiguous: set[str] = set()
    for keys, values in checks:
        groups = values.mask(values.isin([""])).groupby([labels, *keys, np.array(origins)], dropna=False)
        constants = groups.first().where(groups.nunique() == 1)
        counts = constants.groupby(level=list(range(len(keys) + 1)), dropna=False).nunique()
        ambiguous.update(counts.index[(counts > 1).any(axis=1)].get_level_values(0))
    marks = pd.Series([f" [{sweep}]" for sweep in runs["sweep"].to_numpy()[origins]], runs.index, object)
    return marks.where(labels.isin(ambiguous), "")
