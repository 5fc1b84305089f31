"""Saving the state of a run, and restoring it so that the run goes on bit for bit.

An object's state is the attributes that its class lists in `checkpoint_state`, or else all its attributes.
Nested objects are followed down to arrays, random generators and plain values. Each is stored under its
path, such as `solver.point.x`. The file is an .npz, and nothing in it is pickled.
"""

import json
import zipfile
import zlib
from collections.abc import Collection, Iterator
from types import ModuleType
from typing import Any, BinaryIO, NamedTuple, cast

import numpy as np
import scipy.sparse

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.plugin_loading import is_built_in
from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError
from rcd_dist.problems.base import Problem
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.checkpoint_migration import add_unknown_products, paths_in_version_1, pick_saved_method
from rcd_dist.solvers.run_state import RunState
from rcd_dist.solvers.trace import Trace
from rcd_dist.storage.checksums import parse_json, verified_content, with_checksum

FORMAT_VERSION = 3
_HEADER = "header.json"
_NOT_STATE = (Problem, Parameters)  # A new run has these already.
_PLAIN = (bool, int, float, str, type(None), np.bool_, np.int64)
_IN_EVERY_SOLVER = ("x", "random", "diverged")


class UnusableCheckpointError(Exception):
    """A checkpoint cannot be restored. The message says why, and the run's state is unchanged."""


class _Leaf(NamedTuple):
    path: str
    owner: object
    value: Any


def unsavable_path(state: RunState) -> str | None:
    """Return the path of a value that a checkpoint cannot hold, such as a plug-in's dict, if there is one."""
    return next((leaf.path for leaf in _leaves(state) if not _is_savable(leaf.value)), None)


def save_checkpoint(state: RunState, file: BinaryIO) -> None:
    values, arrays = {}, {}
    for path, _, value in _leaves(state):
        if isinstance(value, np.ndarray):
            arrays[path] = value
        else:
            values[path] = value.bit_generator.state if isinstance(value, np.random.Generator) else value
    header = {"values": json.loads(json.dumps(values, default=np.generic.item)), "arrays": [*arrays]}
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_HEADER, json.dumps(with_checksum(header, FORMAT_VERSION)))
        for path, array in arrays.items():
            with archive.open(f"{path}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def restore_checkpoint(state: RunState, file: BinaryIO, name: str) -> None:
    """Set the state of a new run from a checkpoint, or raise UnusableCheckpointError."""
    archive, header, version = _open(file, name)
    pick_saved_method(state.solver, [*header["values"], *header["arrays"]])
    leaves = list(_leaves(state))
    owners = {leaf.path.rpartition(".")[0]: leaf.owner for leaf in leaves}
    present = {leaf.path: leaf.value for leaf in leaves}
    if version < 3:
        add_unknown_products(header["values"])
    saved_paths: dict[str, str | None] = {path: path for path in (*header["values"], *header["arrays"])}
    if version == 1:
        is_declared = _declared_state(state.solver) is not None
        saved_paths = paths_in_version_1(header["values"], saved_paths.keys(), present, is_declared)
    # A plug-in may have gained attributes since its start, so more may be saved than is present.
    strays = {path for path in saved_paths if path.rpartition(".")[0] not in owners}
    if mismatched := strays | (present.keys() - saved_paths.keys()):
        raise UnusableCheckpointError(f"it does not match the solver's state at {min(mismatched)}")
    for path, saved_path in saved_paths.items():
        if saved_path is None:
            continue
        if saved_path in header["values"]:
            value = header["values"][saved_path]
        else:
            with archive.open(f"{saved_path}.npy") as member:
                value = np.lib.format.read_array(member, allow_pickle=False)
        owner, _, attribute = path.rpartition(".")
        _assign(owners[owner], attribute, present.get(path), value)
    if is_built_in(type(state.solver)):
        products = state.count.products
        state.solver._resume()
        state.count.products = products


def _open(file: BinaryIO, name: str) -> tuple[zipfile.ZipFile, dict[str, Any], int]:
    """Verify all checksums, and return the archive, its header and its format version."""
    damaged = UnusableCheckpointError("it is damaged")
    try:
        archive = zipfile.ZipFile(file)
        document: Any = None if archive.testzip() else parse_json(archive.read(_HEADER))
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, ValueError):
        raise damaged from None
    header = verified_content(document, FORMAT_VERSION, f"the checkpoint {name}")
    if header is None or not {f"{path}.npy" for path in header["arrays"]} <= {*archive.namelist()}:
        raise damaged
    return archive, header, document["format_version"]


def _assign(owner: object, attribute: str, present: Any, value: Any) -> None:
    if isinstance(owner, Trace):
        if present is not None:  # The run may no longer have a saved metric.
            present[:] = value
    elif isinstance(present, np.random.Generator):
        present.bit_generator.state = value
    elif isinstance(present, np.ndarray) and _can_hold(present, value):
        present[...] = value  # Other attributes may refer to the same array.
    else:
        setattr(owner, attribute, tuple(value) if isinstance(present, tuple) else value)


def _can_hold(array: Any, value: Any) -> bool:
    is_alike = isinstance(value, np.ndarray) and (array.shape, array.dtype) == (value.shape, value.dtype)
    return is_alike and bool(array.flags.writeable)


def _is_savable(value: object) -> bool:
    if type(value) in (list, tuple):
        return all(isinstance(item, _PLAIN) for item in cast(list[object], value))
    if type(value) is np.ndarray:
        return not value.dtype.hasobject
    return isinstance(value, (*_PLAIN, np.random.Generator))


def _leaves(owner: object, prefix: str = "", seen: set[int] | None = None) -> Iterator[_Leaf]:
    """Yield the values that make up an object's state. An array that several attributes share comes once."""
    seen = set() if seen is None else seen
    for attribute, value in _state_of(owner).items():
        if isinstance(value, _NOT_STATE) or id(value) in seen:
            continue
        if isinstance(value, np.ndarray) or _is_nested(value):
            seen.add(id(value))
        if _is_nested(value):
            yield from _leaves(value, f"{prefix}{attribute}.", seen)
        else:
            yield _Leaf(prefix + attribute, owner, value)


def _state_of(owner: object) -> dict[str, Any]:
    if isinstance(owner, Trace):
        return owner.columns()
    if (names := _declared_state(owner)) is None:
        return vars(owner)
    if missing := [name for name in names if not hasattr(owner, name)]:
        raise InputError(
            f"{definition_of(type(owner))}: it has no attribute {missing[0]!r} for its checkpoint_state. "
            "Set it in __init__, after calling super().__init__."
        )
    return {name: getattr(owner, name) for name in names}


def _declared_state(owner: object) -> tuple[str, ...] | None:
    # A subclass may have more state than its parent lists, so the list is not inherited.
    if (names := vars(type(owner)).get("checkpoint_state")) is None:
        return None
    return (*names, *_IN_EVERY_SOLVER) if isinstance(owner, Solver) else tuple(names)


def _is_nested(value: object) -> bool:
    """Return whether the value's state is in its attributes."""
    if scipy.sparse.issparse(value):
        return value.format in ("csr", "csc")  # type: ignore[attr-defined]
    return (
        hasattr(value, "__dict__") and not callable(value) and not isinstance(value, Collection | ModuleType)
    )
