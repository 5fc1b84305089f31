"""Writing the archive of `rcd pack`. archive.py describes it, and reads it."""

import hashlib
import os
import posixpath
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import distributions
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from rcd_dist.errors import InputError, file_errors
from rcd_dist.matrices.files import content_hash, stands_for
from rcd_dist.redaction import redact, redact_code, redact_value
from rcd_dist.results.dataset import PlannedRuns
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.record import Record
from rcd_dist.storage.checksums import dump_checksummed
from rcd_dist.storage.location import Location
from rcd_dist.sweep.archive import FORMAT_VERSION, MANIFEST, ORIGINAL, SOURCE
from rcd_dist.sweep.snapshot import Snapshot
from rcd_dist.sweep.stored_workflow import stored_content
from rcd_dist.user_code.reads import Read

Member = tuple[str, bytes | Location]


def pack(out: Location, file: Location, with_inputs: bool, say: Callable[[str], None]) -> None:
    folder = ResultsFolder(out)
    with file_errors(f"read {out}"):
        planned, stored = folder.read_planned_runs(), stored_content(folder)
    if planned is None:
        raise InputError(f"there is no sweep in {out}. Name the --out folder of an `rcd run`.")
    if not stored or "snapshot" not in stored:
        raise InputError(
            f"{out} lacks its code, as an earlier release wrote it. Run the sweep once more first."
        )
    if not file.name.lower().endswith(".zip"):
        raise InputError(f"the archive {file} is a zip file. End its name in .zip.")
    snapshot, found = Snapshot(**stored["snapshot"]), folder.read_records()
    records = [found[row["run_id"]] for row in planned.rows if row["run_id"] in found]
    if pending := len(planned.rows) - len(records):
        say(f"Warning: {pending:,} of the runs have not finished, so the archive has no results for them.")
    matrices = Location(stored["matrices"]) if stored["matrices"] else out / "matrices"
    members: dict[str, bytes | Location] = {f"{SOURCE}/{name}": own for name, own in snapshot.files().items()}
    reads = {Read(*read) for record in records for read in record.reads or ()}
    members |= dict(
        [*_inputs(snapshot, matrices, with_inputs, say), *_reads(reads, snapshot, with_inputs, say)]
    )
    members |= dict(_results(folder, planned, records))
    packages = sorted({f"{own.metadata['Name']}=={own.version}\n" for own in distributions()}, key=str.lower)
    members["packages.txt"] = "".join(packages).encode()
    manifest = {
        "name": planned.name,
        "versions": planned.versions,
        "python": stored["python"],
        "pickle": stored["pickle"],
        "snapshot": vars(replace(snapshot, addresses={}, contents={})),
    }
    with (
        file_errors(f"write {file}"),
        file.writing() as binary,
        zipfile.ZipFile(binary, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        archive.writestr(MANIFEST, dump_checksummed(manifest, FORMAT_VERSION))
        for name, content in members.items():
            if isinstance(content, bytes):
                archive.writestr(posixpath.normpath(name), content)
                continue
            with (
                content.open() as source,
                archive.open(posixpath.normpath(name), "w", force_zip64=True) as target,
            ):
                shutil.copyfileobj(source, target)


def _results(folder: ResultsFolder, planned: PlannedRuns, records: list[Record]) -> Iterator[Member]:
    yield f"{ORIGINAL}/plan.json", folder.plan_bytes(replace(planned, rows=_redacted(planned.rows)))
    solutions = folder.ids_with_solutions()
    for record in records:
        name = f"runs/{record.run_id}{'.failed' if record.failed else ''}.json"
        # A user's own setting may be a password.
        safe = replace(record, specification=_redacted(record.specification))
        yield f"{ORIGINAL}/{name}", folder.record_bytes(safe)
        if record.run_id in solutions:
            yield (
                f"{ORIGINAL}/solutions/{record.run_id}.npz",
                folder.location / f"solutions/{record.run_id}.npz",
            )


def _redacted(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _redacted(own, name) for name, own in value.items()}
    if isinstance(value, list):
        return [_redacted(own, key) for own in value]
    return redact_value(key, value) if isinstance(value, str) else value


def _inputs(
    snapshot: Snapshot, matrices: Location, with_inputs: bool, say: Callable[[str], None]
) -> Iterator[Member]:
    """Yield each input as it was read. For one that is gone or has changed, yield its stores."""
    packed = set()
    for name, address in snapshot.addresses.items():
        place = Location(address)
        if name in snapshot.hashes:
            if with_inputs and _has_hash(place, snapshot.hashes[name]):
                packed.add(name)
                yield f"{SOURCE}/{name}", place
        elif (
            name not in snapshot.contents and with_inputs
        ):  # It is a store that the user named, or a long vector.
            yield from _tree(place, f"{SOURCE}/{name}")
    for store, name in snapshot.stores:
        if not name or (with_inputs and name not in packed):
            if name:
                say(f"Note: {name} is gone or has changed, so the archive has its matrix as it was imported.")
            yield from _tree(matrices / store, f"matrices/{store}")
            markers = (own for own in matrices.names() if own.endswith(".checked"))
            yield from ((f"matrices/{marker}", b"") for marker in markers)


def _has_hash(file: Location, digest: str) -> bool:
    if "***" in file.address:  # Its credentials were not kept.
        return False
    with suppress(OSError, InputError), file.open() as binary:
        return not stands_for(binary) and content_hash(binary) == digest
    return False


def _tree(place: Location, name: str) -> Iterator[Member]:
    if not place.exists():
        raise InputError(f"{place} is gone, and the sweep needs it. Run the sweep again, and then pack it.")
    yield from (
        [(name, place)] if place.is_file() else ((f"{name}/{own}", place / own) for own in place.files())
    )


def _reads(
    reads: set[Read], snapshot: Snapshot, with_inputs: bool, say: Callable[[str], None]
) -> Iterator[Member]:
    """Yield the modules that the user's code has imported, and the files that it has read."""
    for read in sorted(reads, key=str):
        if read.kind == "doubt":
            say(f"Warning: the archive may lack something, as {read.name}.")
        elif read.kind == "variable":
            say(f"Warning: your code reads the environment variable {read.name}, which is left out.")
        elif read.kind != "stop rule" and read.hash:
            if why := read.why_outdated():
                raise InputError(
                    f"{why} since the sweep ran. Restore it, or run the sweep again, and then pack it."
                )
            for name, path in _files_of(read):
                member = posixpath.normpath(posixpath.join(snapshot.cwd, name))
                if Path(name).is_absolute() or member.startswith("..") or _looks_secret(path):
                    say(f"Warning: your code reads {name}, which the archive leaves out. Send it separately.")
                elif read.kind == "module":
                    yield f"{SOURCE}/{member}", redact_code(path.read_text("utf-8")).encode()
                elif with_inputs:
                    yield f"{SOURCE}/{member}", Location.of(path)
                else:
                    yield f"{SOURCE}/{member}.sha256", hashlib.sha256(path.read_bytes()).hexdigest().encode()


def _files_of(read: Read) -> Iterator[tuple[str, Path]]:
    """Yield the files that a read stands for, each after its path from the working directory."""
    if read.kind == "module":
        spec = None
        with suppress(ImportError, ValueError):
            spec = find_spec(read.name)
        if not (spec and spec.origin and spec.origin.endswith(".py")):
            raise InputError(f"the sweep's module {read.name} is not found. Set PYTHONPATH as for the sweep.")
        suffix = "/__init__.py" if spec.submodule_search_locations else ".py"
        yield read.name.replace(".", "/") + suffix, Path(spec.origin)
    elif read.kind != "folder":
        base = Location.of(
            read.folder if Path(read.folder, read.name).parent.exists() and read.folder else Path.cwd()
        )
        for match in base.matches(read.name):
            for path in filter(Path.is_file, [Path(match.address), *Path(match.address).rglob("*")]):
                yield (
                    (
                        str(path)
                        if Path(read.name).is_absolute()
                        else Path(os.path.relpath(path, base.address)).as_posix()
                    ),
                    path,
                )


def _looks_secret(path: Path) -> bool:
    """Return whether a file that the code has read, and that is no module, may hold credentials."""
    if path.suffix == ".py":
        return False
    with path.open("rb") as file:
        start = file.read(2**16).decode(errors="replace")
    return redact(start) != start or redact(f"{path.stem}=x") != f"{path.stem}=x" or "PRIVATE KEY" in start
