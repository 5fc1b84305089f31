"""A workflow's files as they were when it ran, in a tree that can be laid out anywhere.

Each file keeps its place relative to the others, so relative paths and globs work as they did. Absolute paths
and URLs in the workflow are replaced by relative ones. Code and small tables are held in full. A matrix or a
data set is held by its hash, as it has a store.
"""

import base64
import json
import os
import posixpath
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from rcd_dist.errors import InputError, file_errors
from rcd_dist.matrices.arrays import InputArray
from rcd_dist.matrices.files import placeholder
from rcd_dist.matrices.sources import FileImport, MatrixSource
from rcd_dist.problems.kind import inputs_of
from rcd_dist.redaction import redact, redact_code, redact_urls
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.document import Document, map_values
from rcd_dist.sweep.planning.workflow import Workflow

_LARGEST_HELD = 2**22  # bytes of a table of references, or of a solver's vector


@dataclass(frozen=True)
class Snapshot:
    """Names are relative paths in the tree. `addresses` has the original place of each file and store."""

    folder: str  # where the workflow's paths start
    cwd: str  # the working directory, where the paths in the user's code start
    workflow: str  # the workflow's file, or "" for a dict
    renamed: dict[str, str]  # the replacement for each absolute path and URL in the workflow
    addresses: dict[str, str]
    contents: dict[str, str]  # in base 64
    code: list[str]  # the plug-in files
    hashes: dict[str, str]  # of the files that have stores
    stores: list[tuple[str, str]]  # the name of each store in the matrix folder, with that of its file or ""

    @classmethod
    def of(cls, workflow: Workflow, sources: Iterable[MatrixSource]) -> Self:
        document, cwd = workflow.document, Location.of(Path.cwd())
        recipes = {source.store: source.recipe for source in sources}
        imports = {store: own for store, own in recipes.items() if isinstance(own, FileImport)}
        hashes = {own.file: own.identity["sha256"] for own in imports.values()}
        small = [*dict.fromkeys(_small_files(workflow))]
        named_stores = [own for own in recipes.values() if isinstance(own, Location)]
        files = [*workflow.plugins, *small, *hashes, *named_stores, *filter(None, [document.file])]
        folders = [
            own.address for own in (cwd, document.folder, *(file.parent for file in files)) if own.is_local
        ]
        root = os.path.commonpath(
            [os.path.normpath(own) for own in folders if Path(own).anchor == Path.cwd().anchor]
        )

        def name(place: Location) -> str:
            if place.is_local and Path(place.address).anchor == Path.cwd().anchor:
                return Path(os.path.relpath(place.address, root)).as_posix()
            parts = re.split(r"[/\\]+", redact_urls(place.address).partition("?")[0].replace("***@", ""))
            return "/".join(
                ["remote", *(own.replace(":", "_") for own in parts if own not in ("", ".", ".."))]
            )

        names, renamed = {name(file) for file in files}, {}
        for text in _texts([document.content.get(key) for key in ("plugins", "problem", "solver", "start")]):
            if text.startswith("~") or "://" in text or os.path.isabs(text):  # noqa: PTH117 (it may hold a NUL)
                pattern = name(Location.of(text))
                if any(own.startswith(re.split(r"[*?[]", pattern)[0]) for own in names):
                    renamed[text] = posixpath.relpath(f"/{pattern}", f"/{name(document.folder)}")
        contents = {file: redact_code(source).encode() for file, source in workflow.plugins.items()}
        for file in small:
            with file_errors(f"read {file}"), file.open() as binary:
                if len(content := binary.read(_LARGEST_HELD + 1)) <= _LARGEST_HELD:
                    contents[file] = content
        if document.file:
            text = document.text
            for old, new in renamed.items():
                for spelling in (json.dumps(old, ensure_ascii=False), f"'{old}'"):
                    text = text.replace(spelling, json.dumps(new, ensure_ascii=False))
            contents[document.file] = redact_code(text).encode(errors="backslashreplace")
        stores = [(store.name, name(own.file)) for store, own in imports.items()]
        stores += [(store.name, "") for store, own in recipes.items() if isinstance(own, InputArray)]
        return cls(
            name(document.folder),
            name(cwd),
            name(document.file) if document.file else "",
            {redact(old): new for old, new in renamed.items()},
            {name(file): redact_urls(file.address) for file in files},
            {name(file): base64.b64encode(content).decode() for file, content in contents.items()},
            [*map(name, workflow.plugins)],
            {name(file): digest for file, digest in hashes.items()},
            stores,
        )

    def files(self) -> dict[str, bytes]:
        """Return the files that are held, and a placeholder for each one that has a store."""
        held = {name: base64.b64decode(content) for name, content in self.contents.items()}
        return {name: placeholder(digest) for name, digest in self.hashes.items()} | held

    def document(self, tree: Path, content: Any) -> Document:
        """Return the workflow in a tree that has been laid out. `content` is that of a dict."""
        if self.workflow:
            return Document.read(inside(tree, self.workflow))
        content = map_values(
            lambda own: self.renamed.get(own.rstrip(), own) if isinstance(own, str) else own, content
        )
        return Document.of(content, Location.of(inside(tree, self.folder)))


def inside(tree: Path, name: str) -> Path:
    """Return the path of a name in a tree. Raise InputError if it leads outside, as through a link."""
    with suppress(ValueError, OSError):
        if "\\" not in name and (path := (tree / name).resolve()).is_relative_to(tree.resolve()):
            return path
    raise InputError(
        f"the name {name!r:.100} leads out of {tree}. Pack the sweep again, or choose a new folder."
    )


def _texts(value: Any) -> list[str]:
    found: list[Any] = []
    map_values(found.append, value)
    return [text for text in found if isinstance(text, str)]


def _small_files(workflow: Workflow) -> Iterator[Location]:
    """Yield the tables of references and the files of the solvers' vectors."""
    yield from (own.reference for own in workflow.problems if isinstance(own.reference, Location))
    keys = {key for solver in workflow.solvers for key in inputs_of(solver.method.parameters)}
    tables = workflow.document.content.get("solver", [])
    for table in tables if isinstance(tables, list) else [tables]:
        for text in filter(None, _texts([table.get(key) for key in keys])):
            if (file := Location.of(text, workflow.document.folder)).is_file():
                yield file
