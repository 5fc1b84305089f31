"""The options that say how to read a file, and the error messages that tell the user which one to set."""

import json
import re
from collections.abc import Collection, Sequence
from typing import Annotated, Any, Literal, TypedDict

from pydantic import Field, field_validator

from rcd_dist.base.parameters import OneOf, Parameters
from rcd_dist.errors import InputError, require_known
from rcd_dist.matrices.formats.catalogue import FORMATS

_MAX_NAMES_SHOWN = 12


class FileOptions(TypedDict, total=False):
    """The fields of `ReadOptions`, as the types of the keywords that the `load_` functions take."""

    format: str | None
    member: str | None
    header: bool | None
    nodes: Sequence[int | str] | None
    weight: int | str | None
    target: int | str | None
    index_base: int | None
    features: int | None
    decimal: Literal["point", "comma"] | None
    encoding: str | None


class ReadOptions(Parameters):
    """The checked options for reading a file. None means that the file's content decides."""

    format: Annotated[str | None, OneOf(FORMATS)] = Field(
        None, description="the file's format; by default it is detected"
    )
    member: str | None = Field(None, description="a file in an archive, or a variable in a .mat or .npz file")
    header: bool | None = Field(None, description="whether the first line holds column names")
    nodes: tuple[int | str, int | str] | None = Field(
        None, description="an edge list's two node columns, by name or number"
    )
    weight: int | str | None = Field(None, description="an edge list's weight column: name, number or none")
    target: int | str | None = Field(None, description="the column of a table that holds y: name or number")
    index_base: int | None = Field(None, ge=0, le=1, description="a LIBSVM file's first index: 0 or 1")
    features: int | None = Field(None, ge=1, description="the number of features in a LIBSVM file")
    decimal: Literal["point", "comma"] | None = Field(None, description="the decimal mark")
    encoding: str | None = Field(None, description="the text's encoding, such as cp1251")

    @property
    def given(self) -> dict[str, Any]:
        """The options that were set, as JSON values."""
        return self.model_dump(mode="json", exclude_none=True)

    @property
    def ignores_weights(self) -> bool:
        return isinstance(self.weight, str) and self.weight.strip().lower() == "none"

    @field_validator("format", "decimal", mode="before")
    @classmethod
    def _lower_case(cls, word: Any) -> Any:
        return word.lower() if isinstance(word, str) else word

    @field_validator("format")
    @classmethod
    def _known_format(cls, word: str | None) -> str | None:
        name = next((name for name, listing in FORMATS.items() if word in listing.aliases), word)
        require_known("format", [] if name is None else [name], FORMATS)
        return name

    @field_validator("nodes", mode="before")
    @classmethod
    def _two_columns(cls, columns: Any) -> Any:
        if isinstance(columns, str):
            columns = [column_from_text(column) for column in columns.split(",")]
        if isinstance(columns, list | tuple) and len(columns) == 2:
            if all(type(column) in (int, str) for column in columns):
                return columns
        elif columns is None:
            return None
        raise ValueError('it should be two columns, like ["from", "to"] or [2, 3]')

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "1".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("there is no such text encoding. Name one like cp1251 or shift_jis") from None
        return name


def column_from_text(text: str) -> int | str:
    """Convert a column from the command line: digits are its number, and other text is its name."""
    return int(text) if re.fullmatch(r"\s*[0-9]{1,9}\s*", text) else text.strip()


def option(name: str, value: str | int | tuple[int, int]) -> str:
    """Return the text that tells how to set an option, such as `header = true (--header)`."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name} = {str(value).lower()} (--{'' if value else 'no-'}{flag})"
    if isinstance(value, tuple):
        return f"{name} = {list(value)} (--{flag} {value[0]},{value[1]})"
    return f"{name} = {json.dumps(value)} (--{flag} {value})"


def ambiguity(doubt: str, readings: dict[str, str]) -> InputError:
    """Return the error for a file that can be read in several ways.

    `doubt` says what is unclear. `readings` maps each way of reading the file to the option that selects it.
    """
    choices = " ".join(f"For {reading}, set {setting}." for reading, setting in readings.items())
    return InputError(f"{doubt}. {choices}")


def chosen_member(names: Collection[str], likely: Collection[str], options: ReadOptions, what: str) -> str:
    """Return the name that the option `member` asks for, or else the only `likely` one. Raise otherwise.

    `what` is the word for a member in messages: "file" or "array".
    """
    if options.member is not None:
        meant = [name for name in names if name == options.member] or [
            name for name in names if name.endswith((f"/{options.member}", f".{options.member}"))
        ]
        require_known("member", [] if meant else [options.member], list(names)[: 10 * _MAX_NAMES_SHOWN])
        likely = meant
    if len(likely) == 1:
        return next(iter(likely))
    if not names:
        raise InputError(f"it holds no {what}. Save the matrix again.")
    shown = list(likely or names)
    listed = ", ".join(shown[:_MAX_NAMES_SHOWN]) + (", ..." if shown[_MAX_NAMES_SHOWN:] else "")
    raise InputError(f"it holds more than one {what}: {listed}. Choose with {option('member', shown[0])}.")


def chosen_array(shapes: dict[str, tuple[int, ...]], options: ReadOptions, is_vector: bool = False) -> str:
    """Return the name of the array to read from a .mat or .npz file, given the shapes of all.

    Unless `member` is set, a vector is the array `x`, and a matrix is SuiteSparse's `Problem.A`. Failing
    that, a matrix is the only square array, or else the only one with several rows and columns.
    """
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
    square = [name for name in matrices if len(set(shapes[name])) == 1]
    usual = [name for name in shapes if name == ("x" if is_vector else "Problem.A")]
    return chosen_member(
        shapes, usual or (not is_vector and (square or matrices)) or shapes, options, "array"
    )
