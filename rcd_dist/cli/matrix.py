"""`rcd matrix`: build, import, describe and verify matrix stores."""

import json
import uuid
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from rcd_dist.base.terminal import printable
from rcd_dist.cli.options import (
    Decimal,
    Encoding,
    Features,
    Format,
    Header,
    IndexBase,
    Member,
    Nodes,
    Scheduler,
    SchedulerFile,
    Symmetrize,
    Target,
    TlsCaFile,
    TlsCert,
    TlsKey,
    Wait,
    Weight,
    Workers,
)
from rcd_dist.errors import DamagedStoreError, InputError, file_errors
from rcd_dist.redaction import redact_urls

if TYPE_CHECKING:
    from rcd_dist.storage.location import Location

app = Typer(
    no_args_is_help=True, help="Build, import, describe and verify matrix stores.", rich_markup_mode=None
)

Store = Annotated[str, Argument(help="The store's folder or URL.")]
NewStore = Annotated[str, Option(metavar="STORE", help="The store's folder or URL.")]
Force = Annotated[bool, Option("--force", help="Replace a store that holds another matrix.")]


@app.command()
def build(
    n: Annotated[float, Option("--n", metavar="N", help="The number of rows, such as 10000 or 1e7.")],
    out: NewStore,
    p: Annotated[int, Option("--p", help="Entries in a row.")] = 10,
    seed: Annotated[int, Option(help="The same seed gives the same matrix.")] = 0,
    scheduler: Scheduler = None,
    scheduler_file: SchedulerFile = None,
    tls_ca_file: TlsCaFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    wait: Wait = None,
    workers: Workers = None,
    force: Force = False,
) -> None:
    """Generate a random_regular matrix on Dask, block by block."""
    from rcd_dist.base.progress import Display
    from rcd_dist.cluster.choice import ClusterChoice
    from rcd_dist.cluster.executor import Executor
    from rcd_dist.cluster.existing import TlsFiles
    from rcd_dist.matrices.generators.base import warn_of_short_rows
    from rcd_dist.matrices.generators.blocks import BlockBuild
    from rcd_dist.matrices.generators.regular import RandomRegular
    from rcd_dist.matrices.store import remove_manifest
    from rcd_dist.storage.location import Location
    from rcd_dist.sweep.building import build_matrix
    from rcd_dist.sweep.planning.plan import WORKER_OVERHEAD, require_disk

    generator = RandomRegular.parse({"n": n, "p": p, "seed": seed})
    warn_of_short_rows(generator)
    store, display, tls = Location.of(out), Display(), TlsFiles.if_given(tls_ca_file, tls_cert, tls_key)
    cluster = ClusterChoice(None, scheduler, workers, scheduler_file, tls, wait)
    if _needs_writing(store, generator.identity, force):
        require_disk(generator.projected_facts().nbytes, store)
        job = BlockBuild.of(generator, store)
        with (
            file_errors(f"write {store}"),
            cluster.connect(display, cluster.local_size(len(job.blocks), WORKER_OVERHEAD)) as connection,
            Executor(connection, [store], wait, display, uuid.uuid4().hex) as executor,
        ):
            remove_manifest(store)
            build_matrix(executor, job, display)
    info(out)


@app.command("import")
def import_file(
    file: Annotated[str, Argument(help="A matrix, a graph or a data set.")],
    out: NewStore,
    symmetrize: Symmetrize = None,
    file_format: Format = None,
    member: Member = None,
    header: Header = None,
    nodes: Nodes = None,
    weight: Weight = None,
    target: Target = None,
    index_base: IndexBase = None,
    features: Features = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    force: Force = False,
) -> None:
    """Check a file, and copy its matrix or data set into a store."""
    from rcd_dist.matrices.files import InputFile, warn_about
    from rcd_dist.matrices.store import read_manifest, write_matrix
    from rcd_dist.storage.location import Location

    text_options: dict[str, Any] = {"header": header, "nodes": nodes, "weight": weight, "target": target}
    text_options |= {"index_base": index_base, "features": features, "decimal": decimal, "encoding": encoding}
    source = InputFile.of(file, symmetrize, format=file_format, member=member, **text_options)
    store = Location.of(out)
    if source.is_store:
        raise InputError(f"{source.location} is a folder. Name a file; a store can be used as it is.")
    matrix, manifest = source.load_with_manifest()
    warn_about(source.location, manifest.warnings)
    # A store from an older release lacks the summary of its source, and is rewritten to add it.
    if _needs_writing(store, manifest.identity, force) or read_manifest(store).summary != manifest.summary:
        with file_errors(f"write {store}"):
            write_matrix(
                store, matrix, manifest.identity, manifest.label, manifest.summary, manifest.warnings
            )
    info(out)


@app.command()
def info(store: Store) -> None:
    """Describe a store from its manifest, without reading the matrix."""
    from rcd_dist.base.memory import format_bytes
    from rcd_dist.matrices.store import read_manifest
    from rcd_dist.storage.location import Location

    with file_errors(f"read {store}"):
        manifest = read_manifest(Location.of(store))
    facts = manifest.facts
    details: dict[str, object] = {"holds": facts.form, "rows": facts.shape[0]}
    if facts.form == "matrix":
        signs = "has negative entries" if facts.has_negative_off_diagonal else "nonnegative"
        details = {
            "symmetric": "yes" if facts.is_symmetric else "no",
            "least diagonal": facts.least_diagonal,
            "off-diagonal": "none" if facts.is_diagonal else signs,
            "node labels": "kept" if manifest.label_bytes else "none",
        }
    for name, value in {
        "store": store,
        "matrix": manifest.label,
        "n": facts.n,
        "nnz": facts.nnz,
        **details,
        "in memory": format_bytes(facts.nbytes),
        "identity": json.dumps(manifest.identity),
        **({"source": manifest.summary} if manifest.summary else {}),
    }.items():
        print(printable(redact_urls(f"{name:16}{value}")))


@app.command()
def verify(store: Store) -> None:
    """Check every chunk of a store against its checksum."""
    from rcd_dist.matrices.store import read_manifest, verify_chunks
    from rcd_dist.storage.location import Location

    with file_errors(f"read {store}"):
        manifest = read_manifest(Location.of(store))
        verify_chunks(Location.of(store), manifest)
    print(printable(f"{redact_urls(store)} is whole: n = {manifest.facts.n}, nnz = {manifest.facts.nnz}."))


def _needs_writing(store: "Location", identity: dict[str, Any], force: bool) -> bool:
    """Return whether to write the matrix: false if the store has an intact copy and `force` is not set.

    Raise InputError if the folder holds other files or, without `force`, another matrix.
    """
    from rcd_dist.matrices.store import find_manifest, holds_other_files, verify_chunks

    with file_errors(f"write {store}"):
        if holds_other_files(store):
            raise InputError(
                f"{store} holds something other than a matrix store. Name a new or empty folder."
            )
        manifest = find_manifest(store)
        if manifest is None or force:
            return True
        if manifest.identity != identity:
            raise InputError(f"{store} holds another matrix, {manifest.label}. Add --force to replace it.")
        try:
            verify_chunks(store, manifest)
        except DamagedStoreError:
            return True
    return False
