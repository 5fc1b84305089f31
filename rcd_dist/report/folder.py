"""Writing a report into a folder that may also hold the user's files.

A manifest lists the hash of each file that the last report wrote. Only a file that still has that hash is
replaced or deleted.
"""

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
_PAGE_SIGNATURE = '<meta name="generator" content="rcd_dist">'
# Bytes that a report's file of each type contains. They identify files when there is no manifest.
_SIGNATURES = {"tex": rb"\rcdtableend", "pdf": b"Matplotlib", "png": b"\x89PNG"}


def replace_report(folder: Location, files: dict[str, bytes]) -> None:
    """Replace the report in `folder` with `files`, which maps relative paths to their contents.

    If this would overwrite a file that the user added or edited, raise InputError and write nothing. The page
    must come last in `files`, so that it never links to a file that is not written yet.
    """
    known = _known_hashes(folder)
    present = {name: _hash(content) for name in {*known, *files} if (content := _read(folder, name))}
    ours = {name: [digest] for name, digest in present.items() if digest in known.get(name, ())}
    new = {name: [_hash(content)] for name, content in files.items()}
    for name in files:
        if name in present and name not in ours and [present[name]] != new[name]:
            raise _in_the_way(folder / name)
    # Without a manifest there is no way to tell whether the user edited the old files, so back them up.
    if ours and not _read(folder, _MANIFEST):
        _back_up(folder, sorted(ours))
    # List both the old and the new hashes first, so that the files are recognised after an interruption.
    _write_manifest(folder, {name: ours.get(name, []) + new.get(name, []) for name in ours | new})
    for name, content in files.items():
        (folder / name).write(content, durable=False)
    for name in ours.keys() - new.keys():
        (folder / name).remove()
    _write_manifest(folder, new)


def _back_up(folder: Location, names: list[str]) -> None:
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
    """Return the hashes that each file of the existing report may have, by the file's relative path."""
    if not (text := _read(folder, _MANIFEST)):
        return _hashes_without_manifest(folder)
    if (manifest := load_checksummed(text, _MANIFEST_VERSION, folder / _MANIFEST)) is None:
        raise _in_the_way(folder / _MANIFEST)
    hashes = manifest["files"].items()
    return {name: digests for name, digests in hashes if name == PAGE or re.fullmatch(_FILE_NAME, name)}


def _hashes_without_manifest(folder: Location) -> dict[str, list[str]]:
    """Return the hashes for an older report that has no manifest.

    Its files are taken to be the page and those linked files whose content looks like a report's.
    """
    page = _read(folder, PAGE).decode(errors="replace")
    if _PAGE_SIGNATURE not in page:
        return {}
    hashes = {PAGE: [_hash(_read(folder, PAGE))]}
    for name in re.findall(f'<a class="file" href="({_FILE_NAME})"', page):
        content, (stem, suffix) = _read(folder, name), name.partition("/")[2].split(".")
        if (_SIGNATURES.get(suffix) or _csv_header(page, stem)) in content:
            hashes[name] = [_hash(content)]
    return hashes


def _csv_header(page: str, table: str) -> bytes:
    """Return the header line that a table's CSV file should have, from that table's headings in `page`."""
    head = page.partition(f'<table id="{table}-table">')[2].partition("</thead>")[0]
    headings = map(html.unescape, re.findall('<button type="button">(.*?)</button>', head))
    return ",".join(f'"{heading}"' if "," in heading else heading for heading in headings).encode()
