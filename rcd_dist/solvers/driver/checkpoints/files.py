"""Saving the state of a run, and restoring it so that the run goes on bit for bit.

An object's state is the attributes that its class lists in `checkpoint_state`, or else all its attributes.
Our own objects are followed down to arrays, random generators and plain values. Each is stored under its
path, such as `solver.point.x`. A user's solver may link its objects in any way, so from format 4 on it is
stored as a graph. The file is an .npz, and nothing in it is pickled.
"""

import functools
import json
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from types import ModuleType
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import scipy.sparse

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError
from rcd_dist.problems.base import BaseProblem
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.driver.checkpoints.graph import UnusableCheckpointError, encode_solver, restore_solver
from rcd_dist.solvers.driver.checkpoints.migration import (
    ADDED_SINCE_VERSION_3,
    add_unknown_products,
    is_exact_without_graph,
    paths_in_version_1,
    pick_saved_method,
)
from rcd_dist.solvers.driver.checkpoints.objects import attributes_of
from rcd_dist.solvers.driver.run_state import RunState
from rcd_dist.solvers.trace import Trace
from rcd_dist.storage.checksums import parse_json, verified_content, with_checksum

FORMAT_VERSION = 6
_HEADER = "header.json"
_NOT_STATE = (BaseProblem, Parameters)  # A new run has these already.
_INEXACT = "an earlier release saved it, in a format that may not hold all of this solver's state"


class _Leaf(NamedTuple):
    path: str
    owner: object
    value: Any


class Snapshot(NamedTuple):
    """The content of a checkpoint. Its arrays are the run's own, so write it before the next iteration."""

    header: dict[str, Any]
    arrays: dict[str, Any]

    def write(self, file: BinaryIO) -> None:
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(_HEADER, json.dumps(with_checksum(self.header, FORMAT_VERSION)))
            for path, array in self.arrays.items():
                with archive.open(f"{path}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)


def take_snapshot(state: RunState) -> Snapshot:
    """Return the run's state, or raise UnsavableStateError."""
    solver, is_users = state.solver, not is_built_in(type(state.solver))
    header: dict[str, Any] = {}
    values: dict[str, Any] = {}
    arrays: dict[str, Any] = {}
    if is_users:
        declared = None if _declared_state(solver) is None else _state_of(solver)
        header["solver"], arrays = encode_solver(solver, declared)
    for path, _, value in _leaves(state, seen={id(solver)} if is_users else None):
        if isinstance(value, np.ndarray):
            arrays[path] = value
        else:
            values[path] = value.bit_generator.state if isinstance(value, np.random.Generator) else value
    header |= {"values": json.loads(json.dumps(values, default=np.generic.item)), "arrays": [*arrays]}
    return Snapshot(header, arrays)


def save_checkpoint(state: RunState, file: BinaryIO) -> None:
    take_snapshot(state).write(file)


def restore_checkpoint(
    state: RunState, file: BinaryIO, name: str, accept: Callable[[dict[str, Any]], None] = lambda header: None
) -> None:
    """Set the state of a new run from a checkpoint, or raise UnusableCheckpointError, as `accept` may too."""
    archive, header, version = _open(file, name)
    accept(header)
    solver, values, graph = state.solver, header["values"], header.get("solver")
    read_array, is_users = functools.partial(_read_array, archive), not is_built_in(type(solver))
    is_declared = _declared_state(solver) is not None
    saved = [*values] if graph else [*values, *header["arrays"]]
    if is_users and not graph and not all(hasattr(solver, own) for own in _declared_state(solver) or ()):
        raise UnusableCheckpointError(_INEXACT)
    pick_saved_method(solver, saved)
    leaves = list(_leaves(state, seen={id(solver)} if graph and is_users else None))
    owners = {leaf.path.rpartition(".")[0]: leaf.owner for leaf in leaves}
    present = {leaf.path: leaf.value for leaf in leaves}
    if version < 3:
        add_unknown_products(values)
    if version < 6:
        values = {path: present[path] for path in ADDED_SINCE_VERSION_3} | values
    saved_paths: dict[str, str | None] = {path: path for path in (*values, *saved)}
    if version == 1:
        saved_paths = paths_in_version_1(values, saved_paths.keys(), present, is_declared)
    strays = {path for path in saved_paths if path.rpartition(".")[0] not in owners}
    if mismatched := strays | (present.keys() - saved_paths.keys()):
        raise UnusableCheckpointError(f"it does not match the solver's state at {min(mismatched)}")
    loaded: Iterator[tuple[str, Any]] = (
        (path, values[own] if own in values else read_array(own)) for path, own in saved_paths.items() if own
    )
    if graph:
        restore_solver(solver, graph, read_array)
    elif is_users:
        loaded = iter(found := list(loaded))
        if not is_exact_without_graph(solver, _state_of(solver), present, dict(found)):
            raise UnusableCheckpointError(_INEXACT)
    for path, value in loaded:
        owner, _, attribute = path.rpartition(".")
        _assign(owners[owner], attribute, present.get(path), value)
    for record in state.log.records:  # The new trace has no list for a number that the solver has recorded.
        if samples := values.get(f"trace.metric:{record}"):
            state.trace.metrics[record] = samples
    totals = state.count.totals
    type(solver).after_restore(solver)
    state.count.totals = totals


def _read_array(archive: zipfile.ZipFile, path: str) -> Any:
    with archive.open(f"{path}.npy") as member:
        return np.lib.format.read_array(member, allow_pickle=False)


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
        return attributes_of(owner)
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
    return (*names, *owner.essential_state) if isinstance(owner, Solver) else tuple(names)


def _is_nested(value: object) -> bool:
    """Return whether the value's state is in its attributes."""
    if scipy.sparse.issparse(value):
        return value.format in ("csr", "csc")  # type: ignore[attr-defined]
    return (
        hasattr(value, "__dict__") and not callable(value) and not isinstance(value, Collection | ModuleType)
    )
