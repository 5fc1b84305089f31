"""The base class for validated, immutable settings, with error messages in plain words."""

import inspect
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

from rcd_dist.errors import InputError, require_known, unknown


class Parameters(BaseModel):
    """Base class for the settings of a solver, a problem kind or a generator.

    Declare each setting as an annotated attribute of a subclass, and use ``Field`` to give it a default,
    limits and a description. A user's values are then validated before your code sees them. A ``Solver``
    names such a subclass in its ``parameters`` attribute. ``ProblemKind`` and ``Generator`` are subclasses
    themselves, so they declare their settings directly.

    Parameters
    ----------
    **data
        The value of each setting, by name. A setting that has a default may be left out.

    Raises
    ------
    pydantic.ValidationError
        If a value is invalid. Use `parse` to get an ``InputError`` with a one-line message instead.

    Notes
    -----
    This is a pydantic model whose instances are immutable and hashable. It rejects unknown names, NaN and
    infinity, and accepts ``True`` and ``False`` only for settings declared as ``bool``. NumPy scalars are
    converted to Python scalars.

    Examples
    --------
    >>> from rcd_dist.plugin import Field, Parameters
    >>> class Settings(Parameters):
    ...     step: float = Field(1.0, gt=0, description="the step length")
    ...     restarts: int = 0
    >>> settings = Settings(step=0.5)
    >>> settings
    Settings(step=0.5, restarts=0)
    >>> settings.step
    0.5
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __hash__(self) -> int:
        """Hash the values, using the repr of any that is unhashable, such as a list in a plug-in's field."""
        return hash(
            tuple(value if isinstance(value, Hashable) else repr(value) for value in vars(self).values())
        )

    @field_validator("*", mode="before")
    @classmethod
    def _plain_value(cls, value: Any, info: ValidationInfo) -> Any:
        """Convert a NumPy scalar to a Python one, and reject a boolean in a field that is not boolean."""
        value = value.item() if isinstance(value, np.generic) else value
        # Pydantic would otherwise accept `max_iter = true` as 1.
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and bool not in (annotation, *get_args(annotation)):
            raise ValueError("true and false are not allowed here")
        return value

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """Validate a user's values, and return them as an instance of this class.

        Parameters
        ----------
        values : mapping of str to object
            The value of each setting, by name. A setting that has a default may be left out.

        Returns
        -------
        Parameters
            An instance of this class, with the defaults filled in.

        Raises
        ------
        InputError
            If a name is unknown, a required setting is missing, or a value is invalid. The message
            describes the first such error.

        Examples
        --------
        >>> from rcd_dist.plugin import Field, Parameters
        >>> class Settings(Parameters):
        ...     step: float = Field(1.0, gt=0, description="the step length")
        >>> Settings.parse({"step": 2})
        Settings(step=2.0)
        >>> Settings.parse({"step": -1})
        Traceback (most recent call last):
            ...
        rcd_dist.errors.InputError: step = -1: it should be greater than 0.
        """
        named = cls.model_fields
        fields = named | {field.alias: field for field in named.values() if field.alias}
        require_known("key", values, fields)
        try:
            return cls(**values)
        except ValidationError as error:
            first = error.errors()[0]
            reason = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            if not first["loc"]:
                raise InputError(f"{reason}.") from None
            key = str(first["loc"][0])
            if first["type"] == "missing":
                meaning = fields[key].description
                raise InputError(f"{key} is missing{f' ({meaning})' if meaning else ''}.") from None
            if known := choices(fields[key]):
                raise InputError(unknown(key, values[key], known)) from None
            raise InputError(f"{key} = {values[key]!r:.80}: {reason.rstrip('.')}.") from None


# This lets a subclass set `depends_on` with no annotation. Annotating it in `Parameters` would reorder the
# fields of a subclass that has a field of that name.
Parameters.__class_vars__.add("depends_on")


@dataclass(frozen=True, eq=False)
class OneOf:
    """In `Annotated`, this names the values of a field whose validator looks them up in a table."""

    names: Collection[str]


def choices(field: FieldInfo) -> list[str]:
    """Return the values that a `Literal` or `OneOf` field allows, or an empty list for any other field."""
    for mark in field.metadata:
        if isinstance(mark, OneOf):
            return sorted(mark.names)
    options = [field.annotation, *get_args(field.annotation)]
    return [word for option in options if get_origin(option) is Literal for word in get_args(option)]


def number_type(field: FieldInfo) -> type | None:
    """Return int or float for a field that takes only numbers, or None too. For any other, return None."""
    is_union = get_origin(field.annotation) in (Union, UnionType)
    options = get_args(field.annotation) if is_union else [field.annotation]
    types = {get_args(own)[0] if get_origin(own) is Annotated else own for own in options} - {NoneType}
    return int if types == {int} else float if types <= {float, int} else None


def may_take(function: Any, *arguments: str) -> bool:
    """Return False if `function` is sure to refuse these positional arguments, or is not callable."""
    try:
        inspect.signature(function).bind(*arguments)
    except ValueError:
        pass  # A compiled function may not show its signature.
    except TypeError:
        return False
    return True
