"""The options that settle how a file is read."""

from collections.abc import Collection
from typing import Any, Literal

from pydantic import Field, field_validator

from rcd_dist.errors import InputError, require_known
from rcd_dist.parameters import Parameters

Format = Literal["mtx", "edges", "libsvm", "dense", "mat", "npz", "npy"]
_OTHER_NAMES = dict.fromkeys(["csv", "tsv", "edgelist", "snap", "konect"], "edges") | {"matlab": "mat"}
_MOST_NAMES_SHOWN = 12


class Reading(Parameters):
    format: Format | None = Field(None, description="the file's format; told by content when absent")
    member: str | None = Field(None, description="a file in an archive, or a variable in a .mat or .npz file")
    header: bool | None = Field(None, description="whether an edge list starts with column names")
    weight: int | str | None = Field(None, description="an edge list's weight column: name, number or none")
    decimal: Literal["point", "comma"] | None = Field(None, description="the decimal mark")
    encoding: str | None = Field(None, description="the text's encoding, such as cp1251")

    @property
    def given(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)

    @field_validator("format", "decimal", mode="before")
    @classmethod
    def _usual_word(cls, word: Any) -> Any:
        return _OTHER_NAMES.get(word.lower(), word.lower()) if isinstance(word, str) else word

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "1".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("there is no such text encoding. Name one like cp1251 or shift_jis") from None
        return name


def option(name: str, value: str | bool) -> str:
    """As a workflow or Python sets it, and then the command line."""
    if isinstance(value, bool):
        return f"{name} = {str(value).lower()} (--{'' if value else 'no-'}{name})"
    return f'{name} = "{value}" (--{name} {value})'


def chosen_member(names: Collection[str], likely: Collection[str], reading: Reading, what: str) -> str:
    """The one that was asked for, or else the only likely one."""
    if reading.member is not None:
        meant = [name for name in names if name == reading.member] or [
            name for name in names if name.endswith((f"/{reading.member}", f".{reading.member}"))
        ]
        require_known("member", [] if meant else [reading.member], list(names)[: 10 * _MOST_NAMES_SHOWN])
        likely = meant
    if len(likely) == 1:
        return next(iter(likely))
    if not names:
        raise InputError(f"it holds no {what}. Save the matrix again.")
    shown = list(likely or names)
    listed = ", ".join(shown[:_MOST_NAMES_SHOWN]) + (", ..." if shown[_MOST_NAMES_SHOWN:] else "")
    raise InputError(f"it holds more than one {what}: {listed}. Choose with {option('member', shown[0])}.")


def chosen_array(shapes: dict[str, tuple[int, ...]], reading: Reading, is_vector: bool = False) -> str:
    """A matrix goes before vectors and single numbers, and a square one before others."""
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
    square = [name for name in matrices if len(set(shapes[name])) == 1]
    usual = [name for name in shapes if name == ("x" if is_vector else "Problem.A")]  # SuiteSparse's
    return chosen_member(
        shapes, usual or (not is_vector and (square or matrices)) or shapes, reading, "array"
    )
