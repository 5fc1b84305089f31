"""The keys of [[table]] and [[figure]], which are the arguments of `make_table` and of two plots too."""

import re
from collections.abc import Iterator
from typing import Any, Literal

from pydantic import Field, field_validator

from rcd_dist.base.parameters import Parameters

Summary = Literal["median", "mean", "min", "max", "std", "sum"]
Direction = Literal["lower", "higher"]
PROBLEM = "problem"  # the name for a problem's whole label, unless a variable has it
_FORMAT = re.compile(r"(?:\{:)?([+ ]?,?(?:\.\d{1,2})?[eEfgG%])\}?")


class _Selection(Parameters):
    name: str | None = Field(None, pattern=r"^[a-z0-9][a-z0-9_-]{0,60}$", description="the name of its files")
    caption: str = Field("", description="the text below it")
    summary: Summary = Field("median", description="how the seeds are combined")
    where: dict[str, Any] = Field({}, description="only the runs with these values, or one of a list of them")

    def variables(self) -> Iterator[str]:
        yield from self.where


class TableSettings(_Selection):
    rows: list[str] = Field(min_length=1, description="the variables that tell the rows apart")
    columns: list[str] = Field([], description="the variables that tell the groups of columns apart")
    values: list[str] = Field(min_length=1, description="the variables to show")
    formats: dict[str, str] = Field({}, description='a format such as ".3f" for any of the values')
    headings: dict[str, str] = Field({}, description="the text to show in place of a variable's name")
    best: bool | dict[str, Direction] = Field(True, description="whether, or which, best values are in bold")
    marker: str = Field("*", description="what follows the numbers of a cell with an unsolved run")
    means: bool = Field(False, description="whether to add a last row of means")

    @field_validator("rows", "columns", "values", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return [] if value is None else [value] if isinstance(value, str) else value

    @field_validator("formats")
    @classmethod
    def _number_formats(cls, formats: dict[str, str]) -> dict[str, str]:
        found = {name: _FORMAT.fullmatch(text) for name, text in formats.items()}
        if wrong := [name for name, match in found.items() if not match]:
            raise ValueError(
                f'the format of {wrong[0]} is no format for a number. Give one like ".3f" or ".1e"'
            )
        return {name: f"{{:{match[1]}}}" for name, match in found.items() if match}

    def variables(self) -> Iterator[str]:
        best = self.best if isinstance(self.best, dict) else ()
        yield from (
            *self.rows,
            *self.columns,
            *self.values,
            *self.formats,
            *self.headings,
            *best,
            *self.where,
        )


class FigureSettings(_Selection):
    x: str = Field(description="the setting on the horizontal axis")
    y: str = Field(description="the variable to draw, or with `value` the setting on the vertical axis")
    value: str | None = Field(None, description="the variable that a heat map shows")

    def variables(self) -> Iterator[str]:
        yield from filter(None, (self.x, self.y, self.value, *self.where))


SETTINGS: dict[str, type[TableSettings | FigureSettings]] = {"table": TableSettings, "figure": FigureSettings}
