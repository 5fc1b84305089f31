"""Detecting a file's format from its content, and calling the reader for that format."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import BinaryIO

from rcd_dist.errors import InputError, at
from rcd_dist.matrices.formats.binary.archives import member_of
from rcd_dist.matrices.formats.binary.parquet import AS_CSV, is_parquet, parquet_as_csv, read_parquet_vector
from rcd_dist.matrices.formats.content import FileContent, Format, all_formats, format_named
from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.matrices.formats.text.digit_groups import without_digit_groups
from rcd_dist.matrices.formats.unpacked import UnpackedFile
from rcd_dist.matrices.formats.unsupported import refuse_pickle, refuse_unsupported
from rcd_dist.problems.kind import Form
from rcd_dist.storage.decompression import Unpacker

# Readers before version 3 split grouped digits or took them for names. These formats then refused the file.
_ONCE_REFUSED_DIGIT_GROUPS = ("mtx", "hb", "dimacs")


def read_file(file: BinaryIO, form: Form, options: ReadOptions, symmetrize: str | None = None) -> FileContent:
    """Unpack and parse a file in any supported format.

    `form` is what the caller needs, and only decides the format where the content leaves it open. With
    `symmetrize`, a directed graph is returned as it is listed, instead of being refused. The caller must then
    make it symmetric.
    """
    with Unpacker(file) as unpacker:
        return _read(UnpackedFile(unpacker.decompressed(file), unpacker, form, options, symmetrize))


def _read(file: UnpackedFile) -> FileContent:
    if member := member_of(file.stream, file.unpacker, file.options):
        file.unpacker.count_layer()
        name, stream = member
        with at(name[:200]):
            options = file.options.model_copy(update={"member": None})
            return _read(replace(file, stream=file.unpacker.decompressed(stream), options=options))
    if is_parquet(file.stream):
        return _read_parquet(file)
    content = format_named(file.options.format).read(file) if file.options.format else _detect_and_read(file)
    has_digit_groups = not content.format.is_binary and file.text is not file.text_as_written
    if has_digit_groups and content.format_name not in _ONCE_REFUSED_DIGIT_GROUPS:
        return content._replace(version=max(content.version, 3))
    return content


def _detect_and_read(file: UnpackedFile) -> FileContent:
    formats = all_formats().values()
    refuse_pickle(file.head)
    if signed := _recognised(file, (own for own in formats if own.has_signature)):
        return signed.read(file)
    refuse_unsupported(file.text.head, file.first_lines)
    if not file.text.size:
        raise InputError("it is empty. Fetch or save it again.")
    return _read_as_one_of(file, [own for own in formats if not own.has_signature])


def _recognised(file: UnpackedFile, formats: Iterable[Format]) -> Format | None:
    return next((own for own in formats if own.recognises and own.recognises(file)), None)


def _read_as_one_of(file: UnpackedFile, formats: Collection[Format]) -> FileContent:
    """Read the file in the first format that recognises it, or else in the first that it fits."""
    if recognised := _recognised(file, formats):
        return recognised.read(file)
    guesses = dict.fromkeys(own.guess for own in formats if own.guess)  # A shared guess runs only once.
    return next(content for guess in guesses if (content := guess(file)))


def _read_parquet(file: UnpackedFile) -> FileContent:
    options, formats = file.options, {name: own for name, own in all_formats().items() if own.reads_parquet}
    if options.format and options.format not in formats:
        *others, last = sorted(formats)
        raise InputError(
            f"it is a Parquet table. Leave `format` out, or set it to {', '.join(others)} or {last}."
        )
    name = options.format or ("table" if file.form == "data" or options.target is not None else None)
    if file.wants_vector and name in (None, "dense") and options.target is None:
        return read_parquet_vector(file.stream, file.unpacker)
    written, dtype = parquet_as_csv(file.stream, file.unpacker)
    as_csv = replace(file, options=options.model_copy(update={"header": True}))
    as_csv.text = without_digit_groups(written, file.unpacker, is_vector=False)
    with at(AS_CSV):
        content = formats[name].read(as_csv) if name else _read_as_one_of(as_csv, formats.values())
    if content.format_name == "dense":
        return content._replace(values=content.values.astype(dtype, copy=False))
    return content
