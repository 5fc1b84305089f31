"""`UnpackedFile`, which a format's test and its reader receive."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO

from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.matrices.formats.text.digit_groups import without_digit_groups
from rcd_dist.matrices.formats.text.sample import Sample, take_sample
from rcd_dist.problems.kind import Form
from rcd_dist.storage.decompression import Unpacker, first_bytes
from rcd_dist.storage.text import Text

_HEAD_BYTES = 1024
_FIRST_LINES = 1000


@dataclass
class UnpackedFile:
    """A decompressed file, and what the caller asks of it. Each view of its content is made on first use."""

    stream: BinaryIO
    unpacker: Unpacker
    form: Form
    options: ReadOptions
    symmetrize: str | None

    @property
    def wants_vector(self) -> bool:
        return self.form == "vector"

    @cached_property
    def head(self) -> bytes:
        return first_bytes(self.stream, _HEAD_BYTES)

    @cached_property
    def text_as_written(self) -> Text:
        return Text(self.stream, self.unpacker, self.options.encoding)

    @cached_property
    def text(self) -> Text:
        """The text, without the spaces that group the digits of long numbers."""
        return without_digit_groups(self.text_as_written, self.unpacker, self.wants_vector)

    @cached_property
    def first_lines(self) -> list[str]:
        """The lines at the top, stripped and without the blank ones."""
        lines = re.split("[\r\n]+", self.text.head, maxsplit=_FIRST_LINES)[:_FIRST_LINES]
        return list(filter(None, map(str.strip, lines)))

    @cached_property
    def sample(self) -> Sample:
        return take_sample(self.text)
