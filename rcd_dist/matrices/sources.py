"""Where a sweep's matrix comes from, and the store in which its runs will find it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from rcd_dist.errors import DamagedStoreError, InputError, file_errors
from rcd_dist.location import Location
from rcd_dist.matrices.files import InputFile, require_form
from rcd_dist.matrices.generator import Generator, warn_of_short_rows
from rcd_dist.matrices.store import (
    copy_store,
    find_manifest,
    read_manifest,
    read_matrix,
    verify_chunks,
    write_matrix,
)
from rcd_dist.problems.kind import Form
from rcd_dist.problems.symmetric import Facts
from rcd_dist.problems.table import TableFacts
from rcd_dist.sealing import fingerprint

AnyFacts = Facts | TableFacts


@dataclass(frozen=True)
class FileImport:
    source: InputFile
    identity: dict[str, Any]
    store: Location
    form: Form

    @property
    def file(self) -> Location:
        return self.source.location

    def check(self) -> AnyFacts:
        return self.source.load(self.form).facts

    def perform(self, copy: Location | None = None) -> AnyFacts | None:
        """Store the matrix. None if this process finds no such file, or one with other content."""
        source = replace(self.source, location=copy or self.file)
        try:
            if source.identity(self.form) != self.identity:
                return None
        except InputError:
            if copy:
                raise
            return None
        try:
            matrix, identity = source.load_with_identity(self.form)
        except InputError as error:
            raise type(error)(str(error).replace(str(source.location), str(self.file))) from None
        if identity != self.identity:
            return None
        with file_errors(f"write {self.store}"):
            write_matrix(self.store, matrix, self.identity, self.file.name)
        return matrix.facts


Importer = Callable[[FileImport], AnyFacts]


@dataclass(frozen=True)
class MatrixSource:
    store: Location
    identity: dict[str, Any] = field(compare=False)
    facts: AnyFacts = field(compare=False)  # Of a generated matrix, projected; nnz only until it is built.
    is_stored: bool = field(compare=False)
    # What the store can be made from. A location is that of a store which the user named.
    recipe: Generator | FileImport | Location = field(compare=False)

    def read(self) -> Any:
        """A symmetric matrix, a data set's examples, or a vector."""
        if (manifest := read_manifest(self.store)).identity != self.identity:
            raise DamagedStoreError(f"the matrix store {self.store} now holds another matrix. Run again.")
        return read_matrix(self.store, manifest).for_use()


def generated_source(generator: Generator, folder: Location) -> MatrixSource:
    warn_of_short_rows(generator)
    store = folder / f"{generator.name}-n{generator.n}-{fingerprint(generator.identity)}.zarr"
    manifest = find_manifest(store)
    # A plan goes by the projected signs, so that it is the same before and after the build.
    facts = generator.projected_facts()
    facts = replace(facts, nnz=manifest.facts.nnz) if manifest else facts
    return MatrixSource(store, generator.identity, facts, manifest is not None, generator)


def file_source(
    file: InputFile, form: Form, folder: Location, importer: Importer, is_dry: bool
) -> MatrixSource:
    """A file that is new to `folder` goes to `importer`. A store is used where it lies."""
    if file.is_store:
        own = read_manifest(store := file.location)
        require_form(store, own.facts, form)
        return MatrixSource(store, own.identity, own.facts, True, store)
    identity = file.identity(form)
    job = FileImport(file, identity, folder / f"file-{fingerprint(identity)}.zarr", form)
    if manifest := find_manifest(job.store):
        return MatrixSource(job.store, identity, manifest.facts, True, job)
    return MatrixSource(job.store, identity, importer(job), not is_dry, job)


def copied_source(source: MatrixSource, folder: Location, say: Callable[[str], None]) -> MatrixSource:
    """A copy in `folder` of the user's own store, for workers that cannot read it. Raises if damaged."""
    original, copy = source.recipe, folder / f"copy-{fingerprint(source.identity)}.zarr"
    assert isinstance(original, Location)
    verify_chunks(original, read_manifest(original))
    if source.store == copy or not find_manifest(copy):
        say(f"Copying {original}, which the workers cannot read, to {copy}.")
        copy_store(original, copy)
    return replace(source, store=copy)
