"""BoxQP files: n, then c, then Q, of the problem to maximise ½x'Qx + c'x over [0, 1]ⁿ."""

import numpy as np

from rcd_dist.base.memory import require_memory
from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.content import FileContent, Format
from rcd_dist.matrices.formats.text.ragged import ragged_blocks
from rcd_dist.matrices.formats.text.size_line import find_size_line, require_size_line
from rcd_dist.matrices.formats.unpacked import UnpackedFile


def _read_if_boxqp(file: UnpackedFile) -> FileContent | None:
    """Read the file if its size line is a single n, and the next has n numbers or too many for an edge."""
    size = find_size_line(file.text)
    if size is None or len(size.sizes) != 1 or file.options.header:
        return None
    n, width = size.sizes[0], len(size.sample[0]) if size.sample else 0
    return _read_boxqp(file) if n > 0 and (width == n or width > 4) else None


def _read_boxqp(file: UnpackedFile) -> FileContent:
    text, options = file.text, file.options
    size = require_size_line(text, (1,), "a line that holds n, the number of variables")
    n, blocks, found = size.sizes[0], [], 0
    separator = "," if any(word.count(",") > 1 for row in size.sample[:1] for word in row) else size.separator
    for block in ragged_blocks(text, size.line, size.number_reader(options.decimal), separator):
        blocks.append(block.numbers)
        require_memory(3 * 8 * (found := found + block.numbers.size), "its table of numbers")
    if found != n + n * n or not n:
        raise InputError(
            f"as a BoxQP file with n = {n:,}, it should have {n + n * n:,} numbers for c and Q, but has "
            f"{found:,}. Fetch it again if it was cut short. If it holds only a matrix or a list of edges, "
            f"delete line {size.line.number}."
        )
    numbers = np.concatenate(blocks)
    details = "Q and c of a maximisation over the unit box"
    return FileContent("boxqp", numbers[n:].reshape(n, n), details, linear=numbers[:n].copy(), version=2)


BOXQP = Format(
    "a BoxQP file",
    "BoxQP: n, then c, then Q, of a quadratic to maximise over the unit box.",
    _read_boxqp,
    guess=_read_if_boxqp,
)
