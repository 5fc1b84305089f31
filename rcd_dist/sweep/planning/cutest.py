"""The CUTEst problems that a [[problem]] table selects."""

import fnmatch
import functools
import glob
from typing import Any, Literal

import numpy as np
from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.errors import InputError, at
from rcd_dist.matrices.arrays import ComputedArray
from rcd_dist.problems.function_kinds import Cutest, CutestInstance
from rcd_dist.problems.functions import s2mpj
from rcd_dist.problems.functions.cutest import checked_size, quadratic_arrays
from rcd_dist.storage.checksums import fingerprint
from rcd_dist.sweep.planning.grid import expand

_MOST_NAMES = 6


class Selection(Parameters):
    """A table as the value of `instance`. Sizes are the files' defaults."""

    name: str = "*"
    objective: Literal["quadratic", "general"] | None = None
    constraints: Literal["none", "bounds", "equality"] | None = None
    min_n: int = Field(1, ge=1)
    max_n: int | None = Field(None, ge=1)

    def names(self) -> list[str]:
        """Return the problems that match. Those that we cannot take match only if no sort is asked for."""
        found = []
        for name, row in s2mpj.table().items():
            sort = "equality" if row["mcon"] else "bounds" if row["mb"] else "none"
            if not (
                fnmatch.fnmatchcase(name.upper(), self.name.upper())
                and self.min_n <= row["dim"] <= (self.max_n or row["dim"])
            ):
                continue
            if s2mpj.why_unfit(name):
                found += [] if self.constraints or self.objective else [name]
            elif self.constraints in (None, sort) and (
                self.objective is None or s2mpj.is_quadratic(name) == (self.objective == "quadratic")
            ):
                found.append(name)
        return found


def selected_names(instances: list[Any], notes: list[str]) -> tuple[list[str], set[str]]:
    """Return the names, and those that we can take. `notes` gets a line for each reason to leave some out."""
    names: list[str] = []
    for given in instances:
        table = {"name": given} if isinstance(given, str) and glob.has_magic(given) else given
        if not isinstance(table, dict):
            names.append(s2mpj.known_name(given))
        elif found := [name for own in expand(table) for name in Selection.parse(own).names()]:
            names += sorted(found)
        else:
            raise InputError(f"no problem of S2MPJ matches {given!r}. Widen the selection.")
    reasons = {name: s2mpj.why_unfit(name) for name in names}
    for reason in filter(None, dict.fromkeys(reasons.values())):
        alike = [name for name, own in reasons.items() if own == reason]
        more = f" and {len(alike) - _MOST_NAMES:,} more" if alike[_MOST_NAMES:] else ""
        subject = reason.replace("it has", "each has") if alike[1:] else reason
        notes.append(f"Left out: {', '.join(alike[:_MOST_NAMES])}{more}, as {subject}.")
    return names, {name for name, reason in reasons.items() if not reason}


def instance_of(entry: Cutest) -> CutestInstance:
    """Return the kind for one problem. A quadratic's arrays are computed only if they have no stores yet."""
    name, size = entry.instance, checked_size(entry.size)
    row, digest = s2mpj.table()[name], s2mpj.file_digest(name)
    n, has_bounds = row["dim"], bool(row["mb"])
    with at("size"):
        size = size if s2mpj.parameters_for(name, size) else None
        if size:
            vectors = s2mpj.load(name, size)[1]
            n, has_bounds = vectors.x0.size, bool(np.isfinite([vectors.lower, vectors.upper]).any())
    instance = CutestInstance(
        instance=name,
        size=size,
        n=n,
        file_digest=digest,
        has_bounds=has_bounds,
        has_constraint=bool(row["mcon"]),
    )
    if not s2mpj.is_quadratic(name):
        return instance
    arrays, content = functools.cache(lambda: quadratic_arrays(name, size)), fingerprint([name, size, digest])
    return instance.with_inputs(
        {
            "Q": ComputedArray(content, "matrix", label=name, compute=lambda: arrays()[0]),
            "vectors": ComputedArray(content, "vector", label=name, compute=lambda: arrays()[1]),
        }
    )
