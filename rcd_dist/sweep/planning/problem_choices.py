"""The problems that a [[problem]] table stands for."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.errors import InputError, at
from rcd_dist.matrices.arrays import InputArray
from rcd_dist.matrices.files import InputFile
from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.problems.catalogue import DEFAULT_KIND
from rcd_dist.problems.function_kinds import Cutest
from rcd_dist.problems.functions.problem import DIFFERENCES
from rcd_dist.problems.inputs.vectors import Numbers
from rcd_dist.problems.kind import ProblemKind, usage_of
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.catalogue import Catalogue
from rcd_dist.sweep.planning.cutest import instance_of
from rcd_dist.sweep.planning.grid import axis, expand, require_grid_size
from rcd_dist.sweep.planning.inputs import SeededByRun, as_array_input, parse_inputs, parse_starts
from rcd_dist.sweep.planning.problem_grid import problem_grid
from rcd_dist.sweep.planning.tables import label_in, refuse_if_misplaced

Origin = Generator | InputFile | InputArray
_TABLE_KEYS = ("label", "reference", "zip", "warm_start")


@dataclass(frozen=True, eq=False)
class ProblemChoice:
    """One problem of the grid, with its files and generators named but not yet read."""

    place: str  # where the workflow defines it, such as "[[problem]] 2", for messages
    entry: ProblemKind  # with an Origin for each file, generator or array
    start: str | InputFile | InputArray | Numbers
    label: str = ""
    seeded_by_run: tuple[str, ...] = ()  # the keys whose generators take each run's seed
    reference: float | Location | None = None  # the known optimum, or a file that may list it
    has_default_start: bool = False
    is_on_path: bool = False  # Its table has `warm_start`.
    previous: "ProblemChoice | None" = field(default=None, repr=False)  # the problem before it on that path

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
    place: str, table: dict[str, Any], folder: Location, catalogue: Catalogue, notes: list[str]
) -> list[ProblemChoice]:
    """Return the table's problems. `notes` gets a line about any that are left out."""
    table = {"kind": DEFAULT_KIND} | table
    kinds = [catalogue.kinds[name] for name in axis("kind", table["kind"])]
    # A plug-in's kind may have a key of the same name as one of ours, which is then its own.
    own_keys = {key for kind in kinds for key in kind.model_fields}
    table_keys = [key for key in _TABLE_KEYS if key not in own_keys]
    given = {key: table[key] for key in table_keys if table.get(key) is not None}
    label, reference = label_in(table, own_keys), _reference(given.get("reference"), folder)
    grid = problem_grid(
        {key: table[key] for key in table if key not in table_keys}, given, kinds, folder, catalogue, notes
    )
    parser, choices = _Parser(folder, catalogue, table_keys), list[ProblemChoice]()
    latest: dict[Any, ProblemChoice] = {}  # by path
    for values, path in grid:
        has_default_start = "start" not in values
        for number, (entry, start, seeded) in enumerate(parser.problems(values)):
            previous = latest.get((path, number))
            choices.append(
                ProblemChoice(
                    place,
                    entry,
                    start,
                    label,
                    seeded,
                    reference,
                    has_default_start,
                    path is not None,
                    previous,
                )
            )
            if path is not None:
                latest[path, number] = choices[-1]
        require_grid_size(len(choices))
    return choices


@dataclass
class _Parser:
    folder: Location
    catalogue: Catalogue
    table_keys: list[str]
    # An array is hashed once, however many grid points have it.
    parsed: dict[Any, list[Any]] = field(default_factory=dict)

    def problems(self, values: dict[str, Any]) -> Iterator[tuple[ProblemKind, Any, tuple[str, ...]]]:
        """Yield the entry, the start and the keys with seed = "run" for each choice of a point's inputs."""
        kind = self.catalogue.kinds[values.pop("kind")]
        for key in values:
            known = ["kind", "start", *kind.model_fields, *ReadOptions.model_fields]
            refuse_if_misplaced(key, [*known, *self.table_keys])
        options = {
            key: values.pop(key)
            for key in ReadOptions.model_fields.keys() & values.keys() - kind.model_fields.keys()
        }
        ReadOptions.parse(options)
        with at("start"):
            axes: dict[str, Any] = {"start": self._starts(values.pop("start", None), kind)}
        for key, value in values.items():
            if usage_of(kind, key).names_code and isinstance(value, str) and value not in DIFFERENCES:
                with at(key):
                    values[key] = self.catalogue.function(value)
        entry = kind.parse(values)
        for key, form in kind.inputs().items():
            value, shared = getattr(entry, key), {} if form == "vector" else options
            if value is None and kind.model_fields[key].default is not None:
                raise InputError(f"{key} is None. Give it a value.")
            if (use := (id(value), form, repr(shared))) not in self.parsed:
                with at(key):
                    inputs = parse_inputs(value, form, self.folder, self.catalogue.generators, shared)
                self.parsed[use] = [value, inputs]
            axes[key] = self.parsed[use][1]
        entry = instance_of(entry) if type(entry) is Cutest else entry
        for chosen in expand(axes):
            start = chosen.pop("start")
            seeded = {key: own.generator for key, own in chosen.items() if isinstance(own, SeededByRun)}
            yield entry.with_inputs(chosen | seeded), start, (*seeded,)

    def _starts(self, given: Any, kind: type[ProblemKind]) -> list[Any]:
        if given is None:
            return [kind.usual_start]
        starts = [array] if (array := as_array_input(given, "vector")) else parse_starts(given, self.folder)
        if starts == ["x0"] and is_built_in(kind) and kind.usual_start != "x0":
            raise InputError(
                f"the kind {kind.name} has no x0. For a member of a file, write "
                '{ file = "NAME", member = "x0" }.'
            )
        return [*starts]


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
