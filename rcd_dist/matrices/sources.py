"""Where a sweep's matrix comes from, and the store in which its runs will find it."""

from dataclasses import dataclass, field
from typing import Any

from rcd_dist.errors import DamagedStoreError, file_errors
from rcd_dist.location import Location
from rcd_dist.matrices.files import file_identity, is_store, load_symmetric
from rcd_dist.matrices.generators import Generator
from rcd_dist.matrices.store import find_manifest, read_manifest, read_matrix, write_matrix
from rcd_dist.problems.symmetric import Facts, SymmetricMatrix
from rcd_dist.sealing import fingerprint


@dataclass(frozen=True)
class MatrixSource:
    store: Location
    identity: dict[str, Any] = field(compare=False)
    facts: Facts = field(compare=False)  # Projected, until a generated matrix is built.
    is_stored: bool = field(compare=False)
    generator: Generator | None = field(default=None, compare=False)
    can_be_remade: bool = field(default=True, compare=False)  # False for a store that the user named

    def read(self) -> SymmetricMatrix:
        if read_manifest(self.store).identity != self.identity:
            raise DamagedStoreError(f"the matrix store {self.store} now holds another matrix. Run again.")
        return read_matrix(self.store)


def generated_source(generator: Generator, folder: Location) -> MatrixSource:
    store = folder / f"{generator.name}-n{generator.n}-{fingerprint(generator.identity)}.zarr"
    manifest = find_manifest(store)
    facts = manifest.facts if manifest else generator.projected_facts()
    return MatrixSource(store, generator.identity, facts, manifest is not None, generator)


def file_source(file: Location, symmetrize: str | None, folder: Location, write: bool) -> MatrixSource:
    """Check a file that is new to `folder`, and with `write` import it. A store is used where it lies."""
    if is_store(file):
        own = read_manifest(file)
        return MatrixSource(file, own.identity, own.facts, is_stored=True, can_be_remade=False)
    identity = file_identity(file, symmetrize)
    store = folder / f"file-{fingerprint(identity)}.zarr"
    if manifest := find_manifest(store):
        return MatrixSource(store, identity, manifest.facts, is_stored=True)
    matrix = load_symmetric(file, symmetrize)
    if write:
        with file_errors(f"write {store}"):
            write_matrix(store, matrix, identity, file.name)
    return MatrixSource(store, identity, matrix.facts, is_stored=write)
