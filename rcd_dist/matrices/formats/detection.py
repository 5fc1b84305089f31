"""Telling a file's format by its content, and reading it."""

import re
from typing import Any, BinaryIO, NamedTuple

from rcd_dist.errors import InputError, at
from rcd_dist.matrices.formats.archives import is_npz, member_of
from rcd_dist.matrices.formats.dense import read_dense
from rcd_dist.matrices.formats.edge_list import read_edge_list
from rcd_dist.matrices.formats.libsvm import is_libsvm, read_libsvm
from rcd_dist.matrices.formats.matlab import matlab_version, read_matlab
from rcd_dist.matrices.formats.matrix_market import has_banner, read_matrix_market
from rcd_dist.matrices.formats.numpy_files import NPY_MAGIC, read_npy, read_npz
from rcd_dist.matrices.formats.options import Format, Reading
from rcd_dist.problems.kind import Form
from rcd_dist.problems.labels import Labels
from rcd_dist.text import Text
from rcd_dist.unpacking import Unpacker, first_bytes

NAMES: dict[Format, str] = {
    "mtx": "a Matrix Market file",
    "edges": "an edge list",
    "libsvm": "a LIBSVM file",
    "dense": "a table of numbers",
    "mat": "a .mat file",
    "npz": "an .npz file",
    "npy": "an .npy file",
}
_HEAD_BYTES = 1024
_FIRST_LINES = 1000
_CONVERT = "Save it as Matrix Market, or as a list of edges."
_PICKLE = re.compile(rb"\x80[\x02-\x05][\x00-\x7f\x8c\x95]")
# Text that would pass for an edge list, or be refused for the wrong cause.
_FOREIGN = {
    r"\A\s*<(!doctype html|html)": "a web page, as a failed download leaves. Fetch the file itself.",
    r"\A\s*<(\?xml|gexf|graphml)": f"XML. {_CONVERT}",
    r'\A\s*(\{\s*"|\[\s*[\[{])': f"JSON. {_CONVERT}",
    r"^\*vertices\s+[0-9]": f"a Pajek network. {_CONVERT}",
    r"^\s*graph\s*\[\s*$": f"GML. {_CONVERT}",
    r"^p (edge|col|sp|max) +[0-9]+ +[0-9]+": f"a DIMACS graph. {_CONVERT}",
    r"^[rpci][suhzr][ae]( +[0-9]+){4}": f"a Harwell-Boeing or Rutherford-Boeing file. {_CONVERT}",
    r"\A# Created by Octave": "in Octave's text format. Save it with `save -v7`.",
    r"\Aversion \S+git-lfs": "only a Git LFS pointer. Fetch the file with `git lfs pull`.",
}


class Content(NamedTuple):
    format: Format
    values: Any  # Of a LIBSVM file, with the labels in column 0.
    labels: Labels | None = None

    @property
    def is_checked(self) -> bool:
        """Whether `values` is a well-formed CSR array of floats, which nobody else holds."""
        return self.format in ("mtx", "edges", "libsvm")


def read_file(file: BinaryIO, form: Form, reading: Reading, symmetrize: str | None = None) -> Content:
    """`form` is what the caller needs. It decides only where the content does not."""
    with Unpacker(file) as unpacker:
        return _read(file, unpacker, form, reading, symmetrize)


def _read(
    file: BinaryIO, unpacker: Unpacker, form: Form, reading: Reading, symmetrize: str | None
) -> Content:
    file, is_vector = unpacker.decompressed(file), form == "vector"
    if member := member_of(file, unpacker, reading):
        unpacker.descend()
        with at(member[0][:200]):
            return _read(member[1], unpacker, form, reading.model_copy(update={"member": None}), symmetrize)
    match reading.format or _binary_format(file):
        case "npy":
            return Content("npy", read_npy(file))
        case "npz":
            return Content("npz", read_npz(file, unpacker, reading, is_vector))
        case "mat":
            return Content("mat", read_matlab(file, unpacker, reading, is_vector))
    text = Text(file, unpacker, reading.encoding)
    match reading.format or _text_format(text, form):
        case "mtx":
            return Content("mtx", read_matrix_market(text, reading))
        case "libsvm":
            return Content("libsvm", read_libsvm(text, reading))
        case "edges":
            return Content("edges", *read_edge_list(text, reading, symmetrize))
    return Content("dense", read_dense(text, reading, is_vector))


def _binary_format(file: BinaryIO) -> Format | None:
    head = first_bytes(file, _HEAD_BYTES)
    if _PICKLE.match(head) and (b"\0" in head or b"\x94" in head):
        raise InputError("it is a pickle, which could run code. Save the matrix with scipy.sparse.save_npz.")
    if head.startswith(NPY_MAGIC):
        return "npy"
    return "npz" if is_npz(file) else "mat" if matlab_version(head) else None


def _text_format(text: Text, form: Form) -> Format:
    lines = list(
        filter(None, map(str.strip, re.split("[\r\n]+", text.head, maxsplit=_FIRST_LINES)[:_FIRST_LINES]))
    )
    if has_banner(lines):
        return "mtx"
    if re.search("[\0-\x08]", text.head):
        raise InputError(
            "it is neither text, nor a .mat, .npz or .npy file, nor packed by gzip, bzip2, xz, tar or zip. "
            "Unpack or convert it."
        )
    top = "\n".join(lines[:10])[: 4 * _HEAD_BYTES]
    for pattern, what in _FOREIGN.items():
        if re.search(pattern, top, re.IGNORECASE | re.MULTILINE):
            raise InputError(f"it is {what}")
    if form == "data" or is_libsvm(lines):
        return "libsvm"
    if not text.size:
        raise InputError("it is empty. Fetch or save it again.")
    return "dense" if form == "vector" else "edges"
