"""Where a sweep's matrix comes from, and the store in which its runs will find it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from rcd_dist.errors import DamagedStoreError, InputError, file_errors
from rcd_dist.location import Location
from rcd_dist.matrices.files import file_identity, is_store, load_symmetric
from rcd_dist.matrices.generators import Generator
from rcd_dist.matrices.store import (
    copy_store,
    find_manifest,
    read_manifest,
    read_matrix,
    verify_chunks,
    write_matrix,
)
from rcd_dist.problems.symmetric import Facts, SymmetricMatrix
from rcd_dist.sealing import fingerprint


@dataclass(frozen=True)
class FileImport:
    file: Location
    identity: dict[str, Any]
    store: Location

    def check(self) -> Facts:
        return load_symmetric(self.file, self.identity["symmetrize"]).facts

    def perform(self, copy: Location | None = None) -> Facts | None:
        """Store the matrix. None if this process finds no such file, or one with other content."""
        file, symmetrize = copy or self.file, self.identity["symmetrize"]
        try:
            if file_identity(file, symmetrize) != self.identity:
                return None
        except InputError:
            if copy:
                raise
            return None
        try:
            matrix = load_symmetric(file, symmetrize)
        except InputError as error:
            raise type(error)(str(error).replace(str(file), str(self.file))) from None
        with file_errors(f"write {self.store}"):
            write_matrix(self.store, matrix, self.identity, self.file.name)
        return matrix.facts


Importer = Callable[[FileImport], Facts]


@dataclass(frozen=True)
class MatrixSource:
    store: Location
    identity: dict[str, Any] = field(compare=False)
    facts: Facts = field(compare=False)  # Projected, until a generated matrix is built.
    is_stored: bool = field(compare=False)
    # What the store can be made from. A location is that of a store which the user named.
    recipe: Generator | FileImport | Location = field(compare=False)

    def read(self) -> SymmetricMatrix:
        if read_manifest(self.store).identity != self.identity:
            raise DamagedStoreError(f"the matrix store {self.store} now holds another matrix. Run again.")
        return read_matrix(self.store)


def generated_source(generator: Generator, folder: Location) -> MatrixSource:
    store = folder / f"{generator.name}-n{generator.n}-{fingerprint(generator.identity)}.zarr"
    manifest = find_manifest(store)
    facts = manifest.facts if manifest else generator.projected_facts()
    return MatrixSource(store, generator.identity, facts, manifest is not None, generator)


def file_source(
    file: Location, symmetrize: str | None, folder: Location, importer: Importer, is_dry: bool
) -> MatrixSource:
    """A file that is new to `folder` goes to `importer`. A store is used where it lies."""
    if is_store(file):
        own = read_manifest(file)
        return MatrixSource(file, own.identity, own.facts, True, file)
    identity = file_identity(file, symmetrize)
    job = FileImport(file, identity, folder / f"file-{fingerprint(identity)}.zarr")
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
