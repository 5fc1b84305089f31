"""Checked, frozen sets of named values, with errors in plain words."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal, Self, get_args, get_origin

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic.fields import FieldInfo

from rcd_dist.errors import InputError, require_known, unknown


class Parameters(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __hash__(self) -> int:
        """Also where a plug-in's field holds a list."""
        return hash(
            tuple(value if isinstance(value, Hashable) else repr(value) for value in vars(self).values())
        )

    @field_validator("*", mode="before")
    @classmethod
    def _plain_value(cls, value: Any, info: ValidationInfo) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        # Pydantic would take `max_iter = true` for 1.
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and bool not in (annotation, *get_args(annotation)):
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
                meaning = cls.model_fields[key].description
                raise InputError(f"{key} is missing{f' ({meaning})' if meaning else ''}.") from None
            if known := choices(cls.model_fields[key]):
                raise InputError(unknown(key, values[key], known)) from None
            raise InputError(f"{key} = {values[key]!r:.80}: {reason.rstrip('.')}.") from None


def choices(field: FieldInfo) -> list[str]:
    """The words that a field takes, if it takes only certain words."""
    options = [field.annotation, *get_args(field.annotation)]
    return [word for option in options if get_origin(option) is Literal for word in get_args(option)]
