"""The problems that a [[problem]] table stands for."""

import sys
from dataclasses import dataclass, replace
from typing import Any, Self

from rcd_dist.errors import InputError, at
from rcd_dist.matrices.arrays import InputArray
from rcd_dist.matrices.files import InputFile
from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.problems.catalogue import DEFAULT_KIND
from rcd_dist.problems.inputs.vectors import Numbers
from rcd_dist.problems.kind import ProblemKind
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.catalogue import Catalogue
from rcd_dist.sweep.planning.grid import axis, expand, require_grid_size, with_axes, wrap_node_columns
from rcd_dist.sweep.planning.inputs import SeededByRun, as_array_input, parse_inputs, parse_starts
from rcd_dist.sweep.planning.tables import label_in, refuse_if_misplaced

Origin = Generator | InputFile | InputArray


@dataclass(frozen=True, eq=False)
class ProblemChoice:
    """One problem of the grid, with its files and generators named but not yet read."""

    place: str  # where the workflow defines it, such as "[[problem]] 2", for messages
    entry: ProblemKind  # with an Origin for each file, generator or array
    start: str | InputFile | InputArray | Numbers
    label: str = ""
    seeded_by_run: tuple[str, ...] = ()  # the keys whose generators take each run's seed
    reference: float | Location | None = None  # the known optimum, or a file that may list it

    @property
    def origins(self) -> list[Origin]:
        values = [*(getattr(self.entry, key) for key in self.entry.inputs()), self.start]
        return [value for value in values if isinstance(value, Origin)]

    @property
    def matrix_keys(self) -> list[str]:
        """The keys that hold a matrix or a data set."""
        return [
            key for key, form in self.entry.inputs().items() if form != "vector" and getattr(self.entry, key)
        ]

    def for_seed(self, seed: int) -> Self:
        """Return the problem of the runs with this seed."""
        inputs = {}
        for key in self.seeded_by_run:
            generator = getattr(self.entry, key)
            given = {name: getattr(generator, name) for name in generator.model_fields_set}
            inputs[key] = generator.parse(given | {"seed": seed})
        return replace(self, entry=self.entry.with_inputs(inputs))


def parse_problems(
    place: str, table: dict[str, Any], folder: Location, catalogue: Catalogue
) -> list[ProblemChoice]:
    choices: list[ProblemChoice] = []
    table = {"kind": DEFAULT_KIND} | table
    kinds = [catalogue.kinds[name] for name in axis("kind", table["kind"])]
    own_keys = {key for kind in kinds for key in kind.model_fields}
    label = label_in(table, own_keys)
    reference = None if "reference" in own_keys else _reference(table.get("reference"), folder)
    table_keys = [key for key in ("label", "reference") if key not in own_keys]
    table = with_axes({key: table[key] for key in table if key not in table_keys}, *kinds)
    parsed: dict[Any, list[Any]] = {}  # An array is hashed once, however many grid points have it.
    for values in expand(table if "nodes" in own_keys else wrap_node_columns(table)):
        kind = catalogue.kinds[values.pop("kind")]
        for key in values:
            known = ["kind", "start", *kind.model_fields, *ReadOptions.model_fields]
            refuse_if_misplaced(key, [*known, *table_keys])
        # A plug-in's kind may have a key of the same name, which is then its own.
        options = {
            key: values.pop(key)
            for key in ReadOptions.model_fields.keys() & values.keys() - kind.model_fields.keys()
        }
        ReadOptions.parse(options)
        with at("start"):
            array = as_array_input(start := values.pop("start", kind.usual_start), "vector")
            axes: dict[str, Any] = {"start": [array] if array else parse_starts(start, folder)}
        entry = kind.parse(values)
        for key, form in kind.inputs().items():
            value, shared = getattr(entry, key), {} if form == "vector" else options
            if value is None and kind.model_fields[key].default is not None:
                raise InputError(f"{key} is None. Give it a value.")
            if (use := (id(value), form, repr(shared))) not in parsed:
                with at(key):
                    parsed[use] = [value, parse_inputs(value, form, folder, catalogue.generators, shared)]
            axes[key] = parsed[use][1]
        for inputs in expand(axes):
            start = inputs.pop("start")
            seeded = {key: own.generator for key, own in inputs.items() if isinstance(own, SeededByRun)}
            filled = entry.with_inputs(inputs | seeded)
            choices.append(ProblemChoice(place, filled, start, label, (*seeded,), reference))
        require_grid_size(len(choices))
    return choices


def _reference(value: Any, folder: Location) -> float | Location | None:
    """Check the key `reference`. Its file is not looked for yet, so that `rcd replay` works without it."""
    if value is None:
        return None
    if isinstance(value, str) and value.strip():
        return Location.of(value, folder)
    if type(value) not in (int, float) or not abs(value) <= sys.float_info.max:
        raise InputError(
            f"reference = {value!r:.80}: it should be one finite number, or the path in quotes of a file "
            "with a name and a value for each problem."
        )
    return float(value)
