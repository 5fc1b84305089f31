"""Reading the archive of `rcd pack`, which is a zip file.

rcd-pack.json   the versions of the packages that did the runs, the layout of source/, and a dict's pickle
packages.txt    every package that was installed where it was packed
source/         the workflow, the user's code and the input files, or a placeholder with each one's hash
matrices/       the stores of the inputs that have no file
original/       the results
"""

import os
import shutil
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from rcd_dist.errors import InputError, file_errors
from rcd_dist.matrices.files import content_hash, stands_for
from rcd_dist.results.default_folder import default_folder
from rcd_dist.results.record import package_versions
from rcd_dist.storage.checksums import load_checksummed
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.plan import require_disk
from rcd_dist.sweep.planning.workflow import Workflow, read_workflow
from rcd_dist.sweep.snapshot import Snapshot, inside
from rcd_dist.sweep.stored_workflow import unpickled

FORMAT_VERSION = 1
MANIFEST, SOURCE, ORIGINAL = "rcd-pack.json", "source", "original"


def is_archive(path: str) -> bool:
    return Location.of(path).name.lower().endswith(".zip")


@contextmanager
def _opened(file: Location) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    try:
        with file_errors(f"read {file}"), file.open() as binary, zipfile.ZipFile(binary) as archive:
            if MANIFEST not in archive.namelist():
                raise InputError(
                    f"{file} was not written by `rcd pack`. Name such an archive, or a workflow."
                )
            if not (manifest := load_checksummed(archive.read(MANIFEST), FORMAT_VERSION, file)):
                raise zipfile.BadZipFile("its manifest fails its checksum")
            yield archive, manifest
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{file} is damaged: {error}. Copy or pack it again.") from None


def _extract(archive: zipfile.ZipFile, tree: Path, folders: tuple[str, ...]) -> None:
    """Write the members in these folders as plain files. A file that is there already is kept."""
    members = {own: inside(tree, own.filename) for own in archive.infolist() if not own.is_dir()}
    wanted = {
        own: path
        for own, path in members.items()
        if path.relative_to(tree.resolve()).parts[:1] in [*zip(folders)]
    }
    require_disk(sum(own.file_size for own, path in wanted.items() if not path.exists()), Location.of(tree))
    for member, path in wanted.items():
        if not path.exists():
            with archive.open(member) as source, Location.of(path).writing(durable=False) as target:
                shutil.copyfileobj(source, target)


def original_results(path: str, tree: Path) -> str:
    """Unpack only an archive's results into an empty folder, and return their place. No code is run."""
    with _opened(Location.of(path)) as (archive, _):
        _extract(archive, tree, (ORIGINAL,))
    return str(tree / ORIGINAL)


@contextmanager
def unpacked(path: str, out: str | None, say: Callable[[str], None]) -> Iterator[tuple[Workflow, str]]:
    """Unpack an archive into `out`, enter its working directory, and yield its workflow and `out`."""
    with _opened(file := Location.of(path)) as (archive, manifest):
        folder = default_folder(manifest["name"]) if out is None else Location.of(out)
        if not folder.is_local:
            raise InputError("an archive is unpacked on this machine. Give a local folder as --out.")
        tree, snapshot, text = Path(folder.address), Snapshot(**manifest["snapshot"]), archive.read(MANIFEST)
        if (folder / MANIFEST).read() != text and folder.names():
            raise InputError(f"{folder} holds something other than this archive. Give a new folder as --out.")
        for name in (
            *archive.namelist(),
            *(f"{SOURCE}/{own}" for own in (snapshot.cwd, snapshot.folder, *snapshot.hashes)),
        ):
            inside(tree, name)
        (folder / MANIFEST).write(text)
        _extract(archive, tree, (SOURCE, ORIGINAL, "matrices", "packages.txt"))
    source = tree / SOURCE
    code = sorted({*snapshot.code, *(own.relative_to(source).as_posix() for own in source.rglob("*.py"))})
    if code := [*code, *(["the script's classes and functions"] if manifest["pickle"] else [])]:
        say(f"{file} holds code, which now runs with your rights: {', '.join(code)}.")
    for package, version in manifest["versions"].items():
        if (own := package_versions().get(package, version)) != version:
            say(f"Note: the original runs used {package} {version}, and this is {own}.")
    _check_inputs(snapshot, tree, say)
    (cwd := inside(source, snapshot.cwd)).mkdir(parents=True, exist_ok=True)
    say(f"The original results are in {folder / ORIGINAL}, for `rcd diff`.")
    # The user's modules are in the working directory. Local workers inherit both.
    before = sys.path.copy(), os.environ.get("PYTHONPATH")
    sys.path.insert(0, str(cwd))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(cwd), before[1]]))
    try:
        with chdir(cwd):
            workflow = read_workflow(snapshot.document(source, unpickled(manifest)), manifest["name"])
            yield replace(workflow, cluster=None), folder.address  # That cluster was the author's.
    finally:
        sys.path[:] = before[0]
        os.environ.pop("PYTHONPATH")
        os.environ.update({"PYTHONPATH": before[1]} if before[1] else {})


def _check_inputs(snapshot: Snapshot, tree: Path, say: Callable[[str], None]) -> None:
    lacking = []
    stored = {name for store, name in snapshot.stores if inside(tree, f"matrices/{store}").exists()}
    for name, digest in snapshot.hashes.items():
        with file_errors(f"read {name}"), (path := inside(tree / SOURCE, name)).open("rb") as binary:
            if stands_for(binary) and name not in stored:
                lacking.append(f"{Location.of(path)} (SHA-256 {digest})")
            elif content_hash(binary) != digest:
                say(f"Warning: {Location.of(path)} is not the file that the original runs read.")
    if lacking:
        raise InputError(
            f"the archive has only the hashes of its inputs. Copy the files over {', '.join(lacking)}. "
            "Then run the same command again."
        )
