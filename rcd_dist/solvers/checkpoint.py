"""Saving a course, and putting a new one forward to it bit for bit.

A solver needs no code for this. Its attributes are walked, and arrays, random generators and plain values
are kept under their paths, such as `solver.point.x`. The file is an .npz, and nothing in it is pickled.
"""

import json
import zipfile
import zlib
from collections.abc import Collection, Iterator
from types import ModuleType
from typing import Any, BinaryIO, cast

import numpy as np
import scipy.sparse

from rcd_dist.base.parameters import Parameters
from rcd_dist.problems.base import Problem
from rcd_dist.solvers.run_state import RunState
from rcd_dist.storage.checksums import parse_json, verified_content, with_checksum

FORMAT_VERSION = 1
_HEADER = "header.json"
_GIVEN = (Problem, Parameters)  # A new run has them already.
_PLAIN = (bool, int, float, str, type(None), np.bool_, np.int64)


def can_be_saved(run_state: RunState) -> bool:
    """False if a plug-in keeps something that would not come back as it was, such as a dict or a deque."""
    return all(_is_kept_whole(value) for _, _, value in _leaves(run_state))


def _is_kept_whole(value: object) -> bool:
    if type(value) in (list, tuple):
        return all(isinstance(item, _PLAIN) for item in cast(list[object], value))
    if type(value) is np.ndarray:
        return not value.dtype.hasobject
    return isinstance(value, (*_PLAIN, np.random.Generator))


def save_checkpoint(run_state: RunState, file: BinaryIO) -> None:
    values, arrays = {}, {}
    for path, _, value in _leaves(run_state):
        if isinstance(value, np.ndarray):
            arrays[path] = value
        else:
            values[path] = value.bit_generator.state if isinstance(value, np.random.Generator) else value
    plain = json.loads(json.dumps(values, default=np.generic.item))
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(
            _HEADER, json.dumps(with_checksum({"values": plain, "arrays": [*arrays]}, FORMAT_VERSION))
        )
        for path, array in arrays.items():
            with archive.open(f"{path}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def restore_checkpoint(run_state: RunState, file: BinaryIO, name: str) -> bool:
    """False, with `run_state` as it was, if the file is damaged or lacks a part of this solver."""
    try:
        archive = zipfile.ZipFile(file)
        document = None if archive.testzip() else parse_json(archive.read(_HEADER))
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, RuntimeError, ValueError):
        return False
    header = verified_content(document, FORMAT_VERSION, f"the checkpoint {name}")
    if header is None or not {f"{path}.npy" for path in header["arrays"]} <= {*archive.namelist()}:
        return False
    leaves = list(_leaves(run_state))
    owners = {path.rpartition(".")[0]: owner for path, owner, _ in leaves}
    present, saved = {path: value for path, _, value in leaves}, {*header["values"], *header["arrays"]}
    if not present.keys() <= saved or not {path.rpartition(".")[0] for path in saved} <= owners.keys():
        return False
    for path in saved:
        if path in header["values"]:
            value = header["values"][path]
        else:
            with archive.open(f"{path}.npy") as member:
                value = np.lib.format.read_array(member, allow_pickle=False)
        owner, _, attribute = path.rpartition(".")
        _put(owners[owner], attribute, present.get(path), value)
    return True


def _put(owner: object, attribute: str, present: Any, value: Any) -> None:
    if isinstance(present, np.random.Generator):
        present.bit_generator.state = value
    elif isinstance(present, np.ndarray) and _can_take(present, value):
        present[...] = value  # in place, as other attributes may be the same array
    else:
        setattr(owner, attribute, tuple(value) if isinstance(present, tuple) else value)


def _can_take(present: Any, value: Any) -> bool:
    is_alike = isinstance(value, np.ndarray) and (present.shape, present.dtype) == (value.shape, value.dtype)
    return is_alike and bool(present.flags.writeable)


def _is_made_of_attributes(value: object) -> bool:
    if scipy.sparse.issparse(value):  # Its flags and its shape are attributes too.
        return value.format in ("csr", "csc")  # type: ignore[attr-defined]
    return (
        hasattr(value, "__dict__") and not callable(value) and not isinstance(value, Collection | ModuleType)
    )


def _leaves(owner: object, prefix: str = "", seen: set[int] | None = None) -> Iterator[tuple[str, Any, Any]]:
    """The path, owner and value of each. An array that several attributes share comes once."""
    seen = set() if seen is None else seen
    for attribute, value in vars(owner).items():
        if isinstance(value, _GIVEN) or id(value) in seen:
            continue
        if isinstance(value, np.ndarray) or _is_made_of_attributes(value):
            seen.add(id(value))
        if _is_made_of_attributes(value):
            yield from _leaves(value, f"{prefix}{attribute}.", seen)
        else:
            yield prefix + attribute, owner, value
