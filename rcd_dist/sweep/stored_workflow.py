"""The file rcd.replay, which keeps what the plan lacks to do a run again: paths, and a dict with its code."""

import base64
import platform
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from rcd_dist.base.cleanup import scratch_folder
from rcd_dist.base.tracebacks import describe
from rcd_dist.errors import InputError, file_errors
from rcd_dist.matrices.arrays import InputArray
from rcd_dist.redaction import redact, redact_urls
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.storage.checksums import dump_checksummed, load_checksummed
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.document import Document, map_values
from rcd_dist.sweep.planning.inputs import STORED_ARRAY
from rcd_dist.sweep.planning.plan import Plan
from rcd_dist.sweep.planning.workflow import Workflow
from rcd_dist.sweep.snapshot import Snapshot, inside
from rcd_dist.user_code.receiving import loads
from rcd_dist.user_code.sending import pickled

FORMAT_VERSION = 3  # It adds the snapshot.
_NAME = "rcd.replay"


def store_workflow(workflow: Workflow, plan: Plan) -> None:
    document, folder, matrices = workflow.document, plan.folder, plan.matrices
    runs = [*plan.runs, *(own.run for tuning in plan.tunings for own in (tuning.trial, *tuning.finals))]
    sources = dict.fromkeys(source for run in runs for source in run.problem.sources)
    content = {
        "source": redact_urls((document.file or document.folder).address),
        "matrices": None if matrices == folder.location / "matrices" else redact_urls(matrices.address),
        "python": _python_version(),
        "pickle": None if document.file else base64.b64encode(_pickled_content(workflow)).decode(),
        "snapshot": vars(Snapshot.of(workflow, sources)),
    }
    with file_errors(f"write to {folder.location}"):
        (folder.location / _NAME).write(dump_checksummed(content, FORMAT_VERSION))


def _pickled_content(workflow: Workflow) -> bytes:
    """Pickle a workflow's dict without its arrays, which have stores, and without its secrets."""
    origins = (origin for problem in workflow.problems for origin in problem.origins)
    arrays = (origin for origin in origins if isinstance(origin, InputArray) and origin.values is not None)
    digests = {id(array.values): array.digest for array in arrays}
    content = {key: value for key, value in workflow.document.content.items() if key != "cluster"}
    content["problem"], content["start"] = map_values(
        lambda value: {STORED_ARRAY: digests[id(value)]} if id(value) in digests else value,
        [content["problem"], content.get("start")],
    )
    return pickled(content, hide_secrets=True)


def stored_content(folder: ResultsFolder) -> dict[str, Any] | None:
    with file_errors(f"read {(file := folder.location / _NAME)}"):
        return load_checksummed(file.read(), FORMAT_VERSION, file)


def load_workflow(folder: ResultsFolder, text: str) -> tuple[Document, Location]:
    """Return the latest workflow, and its folder of matrices. `text` is the workflow as the plan has it.

    If any of its files is gone, as in a folder that was handed over, the stored ones stand in.
    """
    content, matrices = stored_content(folder), folder.location / "matrices"
    if content is None:  # Earlier releases wrote none. Their paths are taken to start at this folder.
        return Document.parse(text, Location.of(Path.cwd() / "sweep.toml")), matrices
    source, matrices = Location(content["source"]), Location(content["matrices"] or matrices.address)
    if "snapshot" in content and _lacks_files(snapshot := Snapshot(**content["snapshot"])):
        tree = Path(tempfile.mkdtemp(dir=scratch_folder()))
        for name, held in snapshot.files().items():
            Location.of(inside(tree, name)).write(held)
        return snapshot.document(tree, unpickled(content)), matrices
    if content["pickle"] is not None:
        return Document.of(unpickled(content), source), matrices
    with suppress(InputError):
        if redact((document := Document.read(source.address)).text) == text:  # The file has the credentials.
            return document, matrices
    return Document.parse(text, source), matrices


def _lacks_files(snapshot: Snapshot) -> bool:
    places = (Location(address) for name, address in snapshot.addresses.items() if name != snapshot.workflow)
    return any("***" in place.address or (place.is_local and not place.exists()) for place in places)


def unpickled(content: dict[str, Any]) -> Any:
    """Return the stored dict, which runs the code in it, or None for a workflow in a file."""
    if content["pickle"] is None:
        return None
    if content["python"] != _python_version():
        raise InputError(f"the sweep's code was stored by Python {content['python']}. Replay it with that.")
    try:
        return loads(base64.b64decode(content["pickle"]))
    except Exception as error:
        raise InputError(f"cannot load the sweep's code: {describe(error)}. Run its script again.") from None


def _python_version() -> str:
    return ".".join(platform.python_version_tuple()[:2])
