"""Reading the CUTEst problems of S2MPJ, by S. Gratton and Ph. L. Toint, from the package optiprofiler."""

import difflib
import functools
import hashlib
import inspect
import re
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rcd_dist.base.terminal import counted
from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector

_INFINITY = 1e20  # A bound of this size stands for none.
# Their files class these as sums of squares, or as general.
_ALSO_QUADRATIC = {
    "ARGLINA",
    "ARGLINB",
    "CHARDIS0",
    "HS28",
    "n3PK",
    "PALMER6C",
    *(f"PORTFL{k}" for k in "12346"),
}


def _adapter() -> Any:
    try:
        return import_module("optiprofiler.problem_libs.s2mpj.s2mpj_tools")
    except ImportError:
        raise InputError(
            "CUTEst needs the package optiprofiler. Install it with: pip install 'rcd_dist[cutest]'."
        ) from None


@functools.cache
def table() -> dict[str, dict[str, Any]]:
    """Return optiprofiler's facts about each problem, by its name."""
    return {row["problem_name"]: row for row in _adapter().s2mpj_collect_info()}


def known_name(instance: object) -> str:
    """Return the collection's spelling of a name, which may be given in any case."""
    names = {name.upper(): name for name in table()}
    if not (isinstance(instance, str) and instance.upper() in names):
        raise InputError(_unknown(instance))
    return names[instance.upper()]


def _unknown(instance: object) -> str:
    near = difflib.get_close_matches(str(instance).upper(), table())
    hint = f"Did you mean {' or '.join(near)}?" if near else "Give a name such as ROSENBR or NCVXBQP1."
    return f"S2MPJ has no problem {instance!r:.60}. {hint}"


def why_unfit(name: str) -> str:
    """Return why the problem is none that we can take, or ""."""
    row = table()[name]
    if row["isfeasibility"]:
        return "it has no objective"
    if row["mnlcon"]:
        return "it has nonlinear constraints"
    if row["m_linear_ub"]:
        return "it has linear inequalities"
    return (
        f"it has {row['m_linear_eq']:,} linear equalities, and one is the most"
        if row["m_linear_eq"] > 1
        else ""
    )


def _source(name: str) -> str:
    folder = Path(inspect.getfile(_adapter())).parent / "src" / "python_problems"
    return (folder / f"{name}.py").read_text(encoding="utf-8")


def file_digest(name: str) -> str:
    return hashlib.sha256(_source(name).encode()).hexdigest()[:24]


def parameters_for(name: str, size: Any) -> tuple[float, ...]:
    """Return the parameters of its file that give a problem `size` variables. A tuple stands for itself."""
    row = table()[name]
    if size is None or size == row["dim"]:
        return ()
    if "nargin<1" not in _source(name):
        raise InputError(f"{name} has only one size, of {row['dim']:,} variables. Leave out size.")
    if isinstance(size, tuple):
        if len(size) > (count := len({*re.findall(r"nargin<(\d+)", _source(name))})):
            raise InputError(
                f"the file of {name} has {counted(count, 'parameter')}, and size has {len(size)}. For "
                "several sizes in a workflow, give a list."
            )
        return size
    sizes, values = (np.array(str(row[key]).replace("nan", "").split(), float) for key in ("dims", "argins"))
    if size in sizes:
        return (float(values[sizes == size][0]),)
    if np.unique(values).size < 2:  # We can only try whether the parameter is the size. `load` checks that.
        return (float(size),)
    slope, offset = np.polyfit(values, sizes, 1)
    value = round((size - offset) / (slope or np.inf))
    if value > 0 and np.allclose(slope * np.append(values, value) + offset, np.append(sizes, size), 0, 1e-6):
        return (float(value),)
    raise InputError(_no_such_size(name, size))


def _no_such_size(name: str, size: int) -> str:
    row = table()[name]
    listed = sorted({row["dim"], *map(int, str(row["dims"]).replace("nan", "").split())})
    return (
        f"{name} has no known version with {size:,} variables. Give one of {', '.join(map(str, listed))}, or "
        "else the parameters of its file as a tuple, which in a workflow file is like [[10, 10]]."
    )


class Vectors(NamedTuple):
    """What a problem has besides its objective. `a` is 0 if there is no constraint."""

    x0: Vector
    lower: Vector
    upper: Vector
    a: Vector
    b: float


def load(name: str, size: Any) -> tuple[Any, Vectors]:
    """Return S2MPJ's object for a problem that we can take, and its vectors."""
    if reason := why_unfit(name):
        raise InputError(
            f"{name} is left out, as {reason}. Choose a problem with at most one linear equality."
        )
    parameters = parameters_for(name, size)
    # The public loader hides this object, and makes the Hessian and the constraints dense.
    native_class = getattr(_adapter()._import_native_problem(name), name)
    try:
        native = native_class(*parameters)
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{name} cannot be made with size = {size}: {error!r}. Give another.") from None
    if isinstance(size, int) and native.n != size:
        raise InputError(_no_such_size(name, size))
    if not (native.n and (len(getattr(native, "objgrps", ())) or hasattr(native, "H"))):
        raise InputError(f"{name} has no objective at this size. Give a larger one.")
    if native.m != table()[name]["m_linear_eq"]:
        raise InputError(f"{name} has {native.m:,} constraints at this size. Give another.")
    x0, lower, upper = (np.array(own, float).ravel() for own in (native.x0, native.xlower, native.xupper))
    lower[lower <= -_INFINITY], upper[upper >= _INFINITY] = -np.inf, np.inf
    a, b = np.zeros(native.n), 0.0
    if native.m:
        at_zero, jacobian = native.cJx(np.zeros(native.n))
        a, b = jacobian.toarray().ravel(), float(native.cupper.item() - at_zero.item())
    return native, Vectors(x0, lower, upper, a, b)


def is_quadratic(name: str) -> bool:
    """Return whether the objective is at most quadratic, which the file's classification mostly tells."""
    return name in _ALSO_QUADRATIC or re.findall(r'pbclass *= *"C-C(.)', _source(name))[0] in "QL"
