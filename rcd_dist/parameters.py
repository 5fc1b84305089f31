"""Checked, frozen sets of named values, with errors in plain words."""

from collections.abc import Mapping
from typing import Any, Literal, Self, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

from rcd_dist.errors import InputError, require_known, unknown

Scalar = bool | int | float | str | None


class Parameters(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _plain_value(cls, value: Any, info: ValidationInfo) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        # Pydantic would take `max_iter = true` for 1.
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation is not bool:
            raise ValueError("true and false are not allowed here")
        return value

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        require_known("key", values, cls.model_fields)
        try:
            return cls(**values)
        except ValidationError as error:
            first = error.errors()[0]
            reason = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            if not first["loc"]:
                raise InputError(f"{reason}.") from None
            key = str(first["loc"][0])
            if first["type"] == "missing":
                raise InputError(f"{key} is missing ({cls.model_fields[key].description}).") from None
            if known := choices(cls.model_fields[key]):
                raise InputError(unknown(key, values[key], known)) from None
            raise InputError(f"{key} = {values[key]!r}: {reason}.") from None


def choices(field: FieldInfo) -> list[str]:
    """The words that a field takes, if it takes only certain words."""
    options = [field.annotation, *get_args(field.annotation)]
    return [word for option in options if get_origin(option) is Literal for word in get_args(option)]
