"""Writing a report's files among the user's own. Only a file that a report wrote is replaced or deleted."""

import hashlib
import html
import io
import json
import re
import zipfile

from rcd_dist.errors import InputError
from rcd_dist.storage.checksums import load_checksummed, with_checksum
from rcd_dist.storage.location import Location

PAGE = "index.html"
_MANIFEST, _MANIFEST_VERSION = ".rcd_dist.json", 1
_FILE_NAME = r"(?:figures|tables)/[a-z0-9-]+\.[a-z]{3}"
_PAGE_MARK = '<meta name="generator" content="rcd_dist">'
_MARKS = {"tex": rb"\rcdtableend", "pdf": b"Matplotlib", "png": b"\x89PNG"}


def replace_report(folder: Location, files: dict[str, bytes]) -> None:
    """If a file of the user's is in the way, nothing is written. The page must come last in `files`."""
    known = _known_hashes(folder)
    present = {name: _hash(content) for name in {*known, *files} if (content := _read(folder, name))}
    ours = {name: [digest] for name, digest in present.items() if digest in known.get(name, ())}
    new = {name: [_hash(content)] for name, content in files.items()}
    for name in files:
        if name in present and name not in ours and [present[name]] != new[name]:
            raise _in_the_way(folder / name)
    if ours and not _read(folder, _MANIFEST):  # With no hashes, an edit to one of them cannot be ruled out.
        _keep_copies(folder, sorted(ours))
    # The manifest first lists both versions, so that a report that is cut short can be written again.
    _write_manifest(folder, {name: ours.get(name, []) + new.get(name, []) for name in ours | new})
    for name, content in files.items():
        (folder / name).write(content, durable=False)
    for name in ours.keys() - new.keys():
        (folder / name).remove()
    _write_manifest(folder, new)


def _keep_copies(folder: Location, names: list[str]) -> None:
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(zipfile.ZipInfo(name), _read(folder, name), zipfile.ZIP_DEFLATED)
    (folder / f"earlier-report-{_hash(content.getvalue())[:8]}.zip").write(content.getvalue())


def _read(folder: Location, name: str) -> bytes:
    try:
        return (folder / name).read() or b""
    except IsADirectoryError:
        raise _in_the_way(folder / name) from None


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def _in_the_way(file: Location) -> InputError:
    return InputError(f"{file} was not made here, or has been changed, and would be lost. Move it away.")


def _write_manifest(folder: Location, hashes: dict[str, list[str]]) -> None:
    (folder / _MANIFEST).write(
        json.dumps(with_checksum({"files": hashes}, _MANIFEST_VERSION), sort_keys=True).encode()
    )


def _known_hashes(folder: Location) -> dict[str, list[str]]:
    if not (text := _read(folder, _MANIFEST)):
        return _hashes_by_page(folder)
    if (manifest := load_checksummed(text, _MANIFEST_VERSION, folder / _MANIFEST)) is None:
        raise _in_the_way(folder / _MANIFEST)
    hashes = manifest["files"].items()
    return {name: own for name, own in hashes if name == PAGE or re.fullmatch(_FILE_NAME, name)}


def _hashes_by_page(folder: Location) -> dict[str, list[str]]:
    """For a report with no manifest: its page, and the files that it links to, if they look the part."""
    page = _read(folder, PAGE).decode(errors="replace")
    if _PAGE_MARK not in page:
        return {}
    hashes = {PAGE: [_hash(_read(folder, PAGE))]}
    for name in re.findall(f'<a class="file" href="({_FILE_NAME})"', page):
        content, (stem, suffix) = _read(folder, name), name.partition("/")[2].split(".")
        if (_MARKS.get(suffix) or _csv_header(page, stem)) in content:
            hashes[name] = [_hash(content)]
    return hashes


def _csv_header(page: str, table: str) -> bytes:
    head = page.partition(f'<table id="{table}-table">')[2].partition("</thead>")[0]
    headings = map(html.unescape, re.findall('<button type="button">(.*?)</button>', head))
    return ",".join(f'"{heading}"' if "," in heading else heading for heading in headings).encode()
