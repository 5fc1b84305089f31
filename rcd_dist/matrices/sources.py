"""Where a sweep's matrix comes from, and the store in which its runs will find it.

A store is named after a hash of the matrix's identity, so a later sweep finds and reuses it.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.errors import DamagedStoreError, InputError, file_errors
from rcd_dist.matrices.arrays import InputArray
from rcd_dist.matrices.files import LOST_EDGES, InputFile, require_form, warn_about
from rcd_dist.matrices.formats.content import LATEST_VERSION
from rcd_dist.matrices.generators.base import Generator, warn_of_short_rows
from rcd_dist.matrices.store import (
    Manifest,
    copy_store,
    find_manifest,
    finish,
    read_manifest,
    read_matrix,
    verify_chunks,
    write_matrix,
)
from rcd_dist.problems.inputs.adjacency import AS_PATTERN
from rcd_dist.problems.inputs.data_sets import ArrayFacts
from rcd_dist.problems.inputs.symmetric import OFFER_TO_KEEP, Facts
from rcd_dist.problems.kind import Form
from rcd_dist.storage.checksums import fingerprint
from rcd_dist.storage.location import Location
from rcd_dist.user_code.identity import source_identity

# The formats in which readers before version 3 misread some files. A binary file's store has no summary, so
# its name must tell.
_ONCE_MISREAD = re.compile(r" as (?:an edge list|a dense array|a table),|\.(?:npz|mat)\b", re.IGNORECASE)


@dataclass(frozen=True)
class FileImport:
    """The job of copying a file into a store in `folder`. It can be sent to another process."""

    source: InputFile
    identity: dict[str, Any]  # from `InputFile.identity`, so without the reader's version
    folder: Location
    form: Form

    @property
    def file(self) -> Location:
        return self.source.location

    def store(self, identity: dict[str, Any]) -> Location:
        """Return the store for a manifest with this identity."""
        return self.folder / f"file-{fingerprint(identity)}.zarr"

    def _check_marker(self, manifest: Manifest) -> Location | None:
        """Return the marker file which records that a store was checked, or None if it needs no check.

        A store of weights may lack some of a graph's edges. And an older release may have stored a file that
        today's readers refuse, or read in another way.
        """
        if manifest.identity.keys() & AS_PATTERN:
            return None
        is_old = manifest.identity["reader"] < LATEST_VERSION
        if self.source.is_graph or (is_old and _ONCE_MISREAD.search(manifest.summary or self.file.name)):
            check = {"readers": LATEST_VERSION, "is_graph": self.source.is_graph}
            return self.folder / f"file-{fingerprint(manifest.identity | check)}.checked"
        return None

    def check(self) -> Manifest:
        """Parse the file and return its manifest, but write nothing. This serves a dry run."""
        return self.source.load_with_manifest(self.form)[1]

    def perform(self, copy: Location | None = None) -> Manifest | None:
        """Store the matrix, and return its manifest.

        `copy` is an uploaded copy to read in place of the file. Return None if this process cannot read the
        file, as on a worker that does not share the client's disk, or if it finds other content there.
        """
        source = replace(self.source, location=copy or self.file)
        try:
            if source.identity(self.form) != self.identity:
                return None
        except InputError:
            if copy:
                raise
            return None
        try:
            matrix, manifest = source.load_with_manifest(self.form)
        except InputError as error:
            raise type(error)(str(error).replace(str(source.location), str(self.file))) from None
        manifest = manifest.relabelled(self.file.name)
        if manifest.identity != manifest.identity | self.identity:
            return None
        with file_errors(f"write {(store := self.store(manifest.identity))}"):
            if older := find_manifest(store):
                # The matrix is stored already, so only its description is updated. That may fail, as a store
                # in a read-only folder is still usable.
                with suppress(OSError, InputError):
                    finish(
                        store,
                        replace(
                            older, label=manifest.label, summary=manifest.summary, warnings=manifest.warnings
                        ),
                    )
            else:
                write_matrix(
                    store, matrix, manifest.identity, manifest.label, manifest.summary, manifest.warnings
                )
        if marker := self._check_marker(manifest):
            with suppress(OSError, InputError):
                marker.write(b"")
        return manifest

    def find_stored(self) -> Manifest | None:
        """Return the manifest of an earlier import, or None if the file must be parsed."""
        readings = [AS_PATTERN, {}] if self.source.is_graph else [{}]
        for version, reading in product(range(LATEST_VERSION, 0, -1), readings):
            if manifest := find_manifest(self.store(self.identity | reading | {"reader": version})):
                if (marker := self._check_marker(manifest)) and not marker.exists():
                    return None
                # Releases that wrote no summary took almost any table for an edge list or a dense array, so
                # such a store of theirs is not trusted.
                may_be_misread = manifest.label_bytes or self.source.reading.format == "dense"
                return (
                    None if may_be_misread and not manifest.summary else manifest.relabelled(self.file.name)
                )
        return None


# Carries out an import, or in a dry run only checks it. The sweep decides in which process.
Importer = Callable[[FileImport], Manifest]


@dataclass(frozen=True)
class MatrixSource:
    """One input of a sweep: its store, what is known about it, and how to make the store again.

    Two sources are equal if they have the same store.
    """

    store: Location
    identity: dict[str, Any] = field(compare=False)
    # The size and signs. For a generator they are predicted, except that nnz is exact once it is built.
    facts: Facts | ArrayFacts = field(compare=False)
    is_stored: bool = field(compare=False)
    # What the store can be made from. A `Location` is a store that the user named.
    recipe: Generator | FileImport | InputArray | Location = field(compare=False)
    summary: str = field(default="", compare=False)  # how its file was read
    has_linear: bool = field(default=False, compare=False)  # whether it includes the c of a BoxQP file

    @property
    def is_users(self) -> bool:
        """Whether a generator of the user's builds it."""
        return isinstance(self.recipe, Generator) and bool(source_identity(type(self.recipe)))

    def read(self) -> Any:
        """Load the store, and return a `SquareMatrix`, a `DataSet` or a NumPy vector."""
        if (manifest := read_manifest(self.store)).identity != self.identity:
            raise DamagedStoreError(f"the matrix store {self.store} now holds another matrix. Run again.")
        return read_matrix(self.store, manifest).as_input()


def generated_source(generator: Generator, folder: Location, symmetrize: str | None = None) -> MatrixSource:
    """Return the source for a generator's matrix, whose store in `folder` may not be built yet.

    A user's generator must be symmetric, unless `symmetrize` is "none".
    """
    warn_of_short_rows(generator)
    store = folder / f"{generator.name}-n{generator.n}-{fingerprint(generator.identity)}.zarr"
    manifest = find_manifest(store)
    # Use the predicted signs even if the true ones are stored, so that a sweep's plan is the same before and
    # after the build.
    facts = generator.projected_facts()
    if isinstance(facts, Facts):
        if symmetrize == "none" and not is_built_in(type(generator)):
            facts = replace(facts, is_symmetric=None)
        is_symmetric = getattr(manifest.facts, "is_symmetric", True) if manifest else True
        if not is_symmetric if facts.is_symmetric else symmetrize not in (None, "none"):
            raise InputError(
                f"{generator.label} is not symmetric, and symmetrize does not change a generated matrix. "
                f"{OFFER_TO_KEEP}"
            )
    facts = replace(facts, nnz=manifest.facts.nnz) if manifest else facts
    return MatrixSource(store, generator.identity, facts, manifest is not None, generator)


def array_source(array: InputArray, folder: Location, is_dry: bool) -> MatrixSource:
    """Return the source for an array, and store it in `folder` unless it is there, or this is a dry run."""

    def store_of(array: InputArray) -> Location:
        return folder / f"array-{fingerprint(array.identity)}.zarr"

    if array.is_graph:
        pattern = replace(array, is_pattern=True)
        # In a replay the values are gone, and only the stores tell how the graph was read.
        if find_manifest(store_of(pattern)) or (array.values is not None and array.graph().is_pattern):
            array = pattern
    if manifest := find_manifest(store := store_of(array)):
        return MatrixSource(store, array.identity, manifest.facts, True, array)
    content = array.load() if is_dry else array.write(store)
    return MatrixSource(store, array.identity, content.facts, not is_dry, array)


def file_source(
    file: InputFile, form: Form, folder: Location, importer: Importer, is_dry: bool
) -> MatrixSource:
    """Return the source for a file, or for a store that the user named, which is used in place.

    A file that has no store in `folder` yet is passed to `importer`. `is_dry` says that this is a dry run, in
    which `importer` writes nothing.
    """
    if file.is_store:
        own, store = file.manifest(), file.location
        require_form(store, own.facts, form)
        if file.is_graph and LOST_EDGES in own.warnings:
            raise InputError(f"{store}: it was imported from {own.label}, whose {LOST_EDGES}")
        return MatrixSource(store, own.identity, own.facts, True, store, has_linear=own.has_linear)
    job = FileImport(file, file.identity(form), folder, form)
    manifest = job.find_stored() or importer(job)
    warn_about(file.location, manifest.warnings)
    store = job.store(manifest.identity)
    is_stored = not is_dry or find_manifest(store) is not None
    return MatrixSource(
        store, manifest.identity, manifest.facts, is_stored, job, manifest.summary, manifest.has_linear
    )


def copied_source(source: MatrixSource, folder: Location, say: Callable[[str], None]) -> MatrixSource:
    """Copy a store that the user named into `folder`, for workers that cannot read the original.

    Return the source that points to the copy. Raise `DamagedStoreError` if the original is damaged.
    """
    original, copy = source.recipe, folder / f"copy-{fingerprint(source.identity)}.zarr"
    assert isinstance(original, Location)
    verify_chunks(original, read_manifest(original))
    if source.store == copy or not find_manifest(copy):
        say(f"Copying {original}, which the workers cannot read, to {copy}.")
        copy_store(original, copy)
    return replace(source, store=copy)
