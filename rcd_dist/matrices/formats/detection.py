"""Detecting a file's format from its content, and calling the reader for that format."""

import re
from typing import BinaryIO

from rcd_dist.errors import InputError, at
from rcd_dist.matrices.formats.binary.archives import is_npz, member_of
from rcd_dist.matrices.formats.binary.matlab import matlab_version, read_matlab
from rcd_dist.matrices.formats.binary.numpy_files import NPY_MAGIC, read_npy, read_npz
from rcd_dist.matrices.formats.binary.parquet import AS_CSV, is_parquet, parquet_as_csv, read_parquet_vector
from rcd_dist.matrices.formats.content import FileContent
from rcd_dist.matrices.formats.data.data_table import read_table
from rcd_dist.matrices.formats.data.libsvm import is_libsvm, read_libsvm
from rcd_dist.matrices.formats.graphs.dimacs import find_problem_line, read_dimacs
from rcd_dist.matrices.formats.graphs.edge_list import read_edge_list
from rcd_dist.matrices.formats.graphs.graph_detection import read_sized_graph
from rcd_dist.matrices.formats.graphs.gset import read_gset
from rcd_dist.matrices.formats.graphs.metis import read_metis
from rcd_dist.matrices.formats.matrix.boxqp import is_boxqp, read_boxqp
from rcd_dist.matrices.formats.matrix.dense_matrix import read_array, read_if_matrix
from rcd_dist.matrices.formats.matrix.harwell_boeing import find_header, read_harwell_boeing
from rcd_dist.matrices.formats.matrix.matrix_market import has_banner, read_matrix_market
from rcd_dist.matrices.formats.matrix.plain_array import read_vector
from rcd_dist.matrices.formats.options import Format, ReadOptions
from rcd_dist.matrices.formats.text.digit_groups import without_digit_groups
from rcd_dist.matrices.formats.text.sample import take_sample
from rcd_dist.matrices.formats.text.size_line import find_size_line
from rcd_dist.matrices.formats.unsupported import refuse_unsupported
from rcd_dist.problems.kind import Form
from rcd_dist.storage.decompression import Unpacker, first_bytes
from rcd_dist.storage.text import Text

_HEAD_BYTES = 1024
_FIRST_LINES = 1000
_PICKLE = re.compile(rb"\x80[\x02-\x05][\x00-\x7f\x8c\x95]")


def read_file(file: BinaryIO, form: Form, options: ReadOptions, symmetrize: str | None = None) -> FileContent:
    """Unpack and parse a file in any supported format.

    `form` is what the caller needs, and only decides the format where the content leaves it open. With
    `symmetrize`, a directed graph is returned as it is listed, instead of being refused. The caller must then
    make it symmetric.
    """
    with Unpacker(file) as unpacker:
        return _read(file, unpacker, form, options, symmetrize)


def _read(
    file: BinaryIO, unpacker: Unpacker, form: Form, options: ReadOptions, symmetrize: str | None
) -> FileContent:
    file, is_vector = unpacker.decompressed(file), form == "vector"
    if member := member_of(file, unpacker, options):
        unpacker.count_layer()
        with at(member[0][:200]):
            return _read(member[1], unpacker, form, options.model_copy(update={"member": None}), symmetrize)
    if is_parquet(file):
        return _read_parquet(file, unpacker, form, options, symmetrize)
    match options.format or _binary_format(file):
        case "npy":
            return FileContent("npy", read_npy(file))
        case "npz":
            return read_npz(file, unpacker, options, is_vector)
        case "mat":
            return read_matlab(file, unpacker, options, is_vector)
    written = Text(file, unpacker, options.encoding)
    text = without_digit_groups(written, unpacker, is_vector)
    name = options.format or _text_format(text, form, options)
    sized = None if name else _read_if_sized(text, options, symmetrize)
    content = sized or _read_text(text, name, form, options, symmetrize)
    # Earlier readers split grouped digits or took them for names. These formats then refused the file.
    is_unchanged = text is written or content.format in ("mtx", "hb", "dimacs")
    return content if is_unchanged else content._replace(version=3)


def _read_parquet(
    file: BinaryIO, unpacker: Unpacker, form: Form, options: ReadOptions, symmetrize: str | None
) -> FileContent:
    if options.format not in (None, "dense", "edges", "table"):
        raise InputError("it is a Parquet table. Leave `format` out, or set it to dense, edges or table.")
    is_table = form == "data" or options.target is not None
    if form == "vector" and options.format in (None, "dense") and not is_table:
        return read_parquet_vector(file, unpacker)
    written, dtype = parquet_as_csv(file, unpacker)
    text = without_digit_groups(written, unpacker, is_vector=False)
    name = options.format or ("table" if is_table else "edges" if options.nodes else None)
    with at(AS_CSV):
        content = _read_text(text, name, form, options.model_copy(update={"header": True}), symmetrize)
    if content.format == "dense":
        return content._replace(values=content.values.astype(dtype, copy=False))
    return content


def _read_text(
    text: Text, name: Format | None, form: Form, options: ReadOptions, symmetrize: str | None
) -> FileContent:
    """Read text in the format `name`, or else as a dense matrix or an edge list, whichever its rows fit."""
    match name:
        case "mtx":
            return read_matrix_market(text, options)
        case "hb":
            return read_harwell_boeing(text)
        case "dimacs":
            return read_dimacs(text, options, symmetrize)
        case "metis":
            return read_metis(text, options, symmetrize)
        case "gset":
            return read_gset(text, options, symmetrize)
        case "boxqp":
            return read_boxqp(text, options)
        case "libsvm":
            return read_libsvm(text, options)
        case "table":
            return read_table(text, take_sample(text), options)
        case "edges":
            return read_edge_list(text, take_sample(text), options, symmetrize)
        case "dense" if form == "vector":
            return read_vector(text, options)
        case "dense":
            text.longest_line = 2 * text.size
            return read_array(text, take_sample(text), options)
    sample = take_sample(text)
    return read_if_matrix(text, sample, options) or read_edge_list(text, sample, options, symmetrize)


def _binary_format(file: BinaryIO) -> Format | None:
    head = first_bytes(file, _HEAD_BYTES)
    if _PICKLE.match(head) and (b"\0" in head or b"\x94" in head):
        raise InputError("it is a pickle, which could run code. Save the matrix with scipy.sparse.save_npz.")
    if head.startswith(NPY_MAGIC):
        return "npy"
    return "npz" if is_npz(file) else "mat" if matlab_version(head) else None


def _text_format(text: Text, form: Form, options: ReadOptions) -> Format | None:
    """Return the format of a text file, or None if it must be guessed from the rows."""
    first_lines = re.split("[\r\n]+", text.head, maxsplit=_FIRST_LINES)[:_FIRST_LINES]
    lines = list(filter(None, map(str.strip, first_lines)))
    if has_banner(lines):
        return "mtx"
    refuse_unsupported(text.head, lines)
    if not text.size:
        raise InputError("it is empty. Fetch or save it again.")
    if options.target is not None and not is_libsvm(lines[:1]):
        return "table"
    if form == "vector":
        return "libsvm" if is_libsvm(lines) else "dense"
    if find_header(text):
        return "hb"
    if find_problem_line(text):
        return "dimacs"
    if is_libsvm(lines):
        return "libsvm"
    if form == "data":
        has_features = any(re.search(r"\s[+-]?[0-9]+\s*:", line) for line in lines)
        return "libsvm" if has_features or take_sample(text).width < 2 else "table"
    return "edges" if options.nodes else None


def _read_if_sized(text: Text, options: ReadOptions, symmetrize: str | None) -> FileContent | None:
    """Read a BoxQP, METIS or Gset file, or return None if the text does not start with their sizes."""
    if not (size := find_size_line(text)):
        return None
    if is_boxqp(size) and not options.header:
        return read_boxqp(text, options)
    return read_sized_graph(text, size, options, symmetrize)
