"""Where a sweep's matrix comes from, and the store in which its runs will find it.

A store is named after a hash of the matrix's identity, so a later sweep finds and reuses it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from rcd_dist.errors import DamagedStoreError, InputError, file_errors
from rcd_dist.matrices.arrays import InputArray
from rcd_dist.matrices.files import InputFile, require_form, warn_about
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
from rcd_dist.problems.inputs.data_sets import ArrayFacts
from rcd_dist.problems.inputs.symmetric import Facts
from rcd_dist.problems.kind import Form
from rcd_dist.storage.checksums import fingerprint
from rcd_dist.storage.location import Location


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

    def store(self, reader_version: int) -> Location:
        return self.folder / f"file-{fingerprint(self.identity | {'reader': reader_version})}.zarr"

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
        manifest, version = manifest.relabelled(self.file.name), manifest.identity["reader"]
        if manifest.identity != self.identity | {"reader": version}:
            return None
        with file_errors(f"write {(store := self.store(version))}"):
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
        return manifest

    def find_stored(self) -> Manifest | None:
        """Return the manifest of an earlier import, or None if the file must be parsed."""
        for version in range(LATEST_VERSION, 0, -1):
            if manifest := find_manifest(self.store(version)):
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

    def read(self) -> Any:
        """Load the store, and return a `SymmetricMatrix`, a `DataSet` or a NumPy vector."""
        if (manifest := read_manifest(self.store)).identity != self.identity:
            raise DamagedStoreError(f"the matrix store {self.store} now holds another matrix. Run again.")
        return read_matrix(self.store, manifest).as_input()


def generated_source(generator: Generator, folder: Location) -> MatrixSource:
    """Return the source for a generator's matrix, whose store in `folder` may not be built yet."""
    warn_of_short_rows(generator)
    store = folder / f"{generator.name}-n{generator.n}-{fingerprint(generator.identity)}.zarr"
    manifest = find_manifest(store)
    # Use the predicted signs even if the true ones are stored, so that a sweep's plan is the same before and
    # after the build.
    facts = generator.projected_facts()
    facts = replace(facts, nnz=manifest.facts.nnz) if manifest else facts
    return MatrixSource(store, generator.identity, facts, manifest is not None, generator)


def array_source(array: InputArray, folder: Location, is_dry: bool) -> MatrixSource:
    """Return the source for an array, and store it in `folder` unless it is there, or this is a dry run."""
    store = folder / f"array-{fingerprint(array.identity)}.zarr"
    if manifest := find_manifest(store):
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
        own = read_manifest(store := file.location)
        require_form(store, own.facts, form)
        return MatrixSource(store, own.identity, own.facts, True, store, has_linear=own.has_linear)
    job = FileImport(file, file.identity(form), folder, form)
    manifest = job.find_stored() or importer(job)
    warn_about(file.location, manifest.warnings)
    store = job.store(manifest.identity["reader"])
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
