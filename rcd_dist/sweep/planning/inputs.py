"""Parsing the workflow values that are files, generators, arrays and vectors. No matrix is opened here."""

from typing import Any, NamedTuple, get_args

from rcd_dist.base.parameters import Parameters, number_type
from rcd_dist.base.registry import Registry
from rcd_dist.errors import InputError, at, file_errors, unknown
from rcd_dist.matrices.arrays import InputArray, is_array
from rcd_dist.matrices.files import InputFile, load_numbers
from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.problems.base import Start
from rcd_dist.problems.inputs.foreign import is_network
from rcd_dist.problems.inputs.vectors import Numbers
from rcd_dist.problems.kind import Form, inputs_of
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.document import map_values
from rcd_dist.sweep.planning.grid import axis, expand, with_axes, wrap_node_columns
from rcd_dist.user_code.identity import source_identity

_GENERATOR_EXAMPLES = {
    "matrix": '{ generator = "random_regular", n = 1000 }',
    "data": '{ generator = "random_regression", m = 1000, n = 100 }',
}
# Where a workflow is kept for `rcd replay`, a table with this key and an array's hash stands for the array.
STORED_ARRAY = "stored_array"


class SeededByRun(NamedTuple):
    """A generator with ``seed = "run"``. It has the seed 0 until a run gives it its own."""

    generator: Generator


def parse_inputs(
    value: Any, form: Form, folder: Location, generators: Registry[Generator], options: dict[str, Any]
) -> list[Any]:
    """Return the inputs that one value in a [[problem]] table stands for, with globs and lists expanded.

    `form` says what the key expects. A matrix or a data set gives files, generators or an array. A vector
    gives files, an array, a single float, or the `Numbers` written in the workflow. None gives [None].

    Paths are relative to `folder`. `options` say how to read a file, unless the file's own table overrides
    them.
    """
    if value is None:
        return [None]
    if array := as_array_input(value, form):
        return [array]
    if _names_files(value):
        tables = expand(wrap_node_columns(options | (value if isinstance(value, dict) else {"file": value})))
        return [file for table in tables for file in _files_in(table, folder)]
    if form == "vector":
        if isinstance(value, dict):
            raise InputError(f"found {value!r}. Give a number, a file's path, or a vector as [[1, 2, 3]].")
        numbers = Numbers(value)
        return [numbers if isinstance(value, list) else float(numbers.values[0])]
    if not isinstance(value, dict) or "generator" not in value:
        raise InputError(
            f"found {value!r:.80}. Give a path in quotes, or a table like {_GENERATOR_EXAMPLES[form]} or "
            '{ file = "beam.mat", member = "K" }. In Python, you can also give '
            f"{'a NumPy or SciPy array' if form == 'matrix' else 'a tuple (X, y)'}."
        )
    classes = [generators[name] for name in axis("generator", value["generator"])]
    if wrong_form := next((generator for generator in classes if generator.form != form), None):
        raise InputError(
            f"the generator {wrong_form.name!r} makes {'a matrix' if form == 'data' else 'a data set'}. "
            f"Choose one like {_GENERATOR_EXAMPLES[form]}."
        )
    return [_generator(generators[own.pop("generator")], own) for own in expand(with_axes(value, *classes))]


def _names_files(value: Any) -> bool:
    return isinstance(value, str) or (
        isinstance(value, dict) and "file" in value and "generator" not in value
    )


def single_inputs(value: Any, folder: Location, generators: Registry[Generator]) -> list[Any]:
    """Split the value of an input into values that each stand for one file or generator, in order."""
    if _names_files(value):
        tables = expand(wrap_node_columns(value if isinstance(value, dict) else {"file": value}))
        return [table | {"file": file} for table in tables for file in _locations(table["file"], folder)]
    if isinstance(value, dict) and "generator" in value:
        classes = [generators[name] for name in axis("generator", value["generator"])]
        # A value that is a list stays one value when the table is expanded again.
        return [{key: [own] for key, own in table.items()} for table in expand(with_axes(value, *classes))]
    return [value]


def _generator(kind: type[Generator], values: dict[str, Any]) -> Generator | SeededByRun:
    field = kind.model_fields.get("seed")
    if field and number_type(field) and values.get("seed") == "run":
        return SeededByRun(kind.parse(values | {"seed": 0}))
    return kind.parse(values)


def as_array_input(value: Any, form: Form) -> InputArray | None:
    if isinstance(value, dict) and STORED_ARRAY in value:
        return InputArray(str(value[STORED_ARRAY]), form)
    if form == "data" and is_array(value):
        raise InputError(
            "found one array. Give the features and the labels as a tuple (X, y), with a vector y."
        )
    return (
        InputArray.of(value, form)
        if (isinstance(value, tuple) if form == "data" else is_array(value))
        else None
    )


def identity_of(value: object) -> Any:
    """Return what a setting that JSON cannot hold adds to a run's id."""
    if is_array(value) and not is_network(value):
        return Numbers(value).identity
    if not callable(value):
        raise InputError(f"{value!r:.80} cannot be a setting. Give a number, text, an array or a function.")
    return [getattr(value, "__name__", ""), source_identity(value)]


def functions_in(settings: Parameters) -> list[Any]:
    values: list[Any] = []
    map_values(values.append, dict(settings))
    return list(filter(callable, values))


def _files_in(table: dict[str, Any], folder: Location) -> list[InputFile]:
    pattern = table.pop("file")
    reading = ReadOptions.parse(table)
    return [InputFile(location, reading) for location in _locations(pattern, folder)]


def _locations(pattern: Any, folder: Location) -> list[Location]:
    if isinstance(pattern, Location):  # `single_inputs` has found it.
        return [pattern]
    if not isinstance(pattern, str):
        raise InputError(f"file = {pattern!r}: it should be a path in quotes.")
    return matching_files(pattern, folder)


def is_start_word(value: Any, folder: Location) -> bool:
    # "x0" was not always a word, and may be the name of a file.
    return (
        isinstance(value, str) and value in get_args(Start) and not (value == "x0" and folder.matches(value))
    )


def parse_starts(value: Any, folder: Location) -> list[str | InputFile | Numbers]:
    """Return the start points that one value of `start` stands for: a name, a vector or matching files."""
    if isinstance(value, list):
        return [Numbers(value)]
    if not _names_files(value):
        raise InputError(
            f'found {value!r}. Give a word such as "uniform", a file, or a vector as [[1, 2, 3]].'
        )
    if is_start_word(value, folder):
        return [value]
    if isinstance(value, str) and value.isalpha() and not folder.matches(value):
        raise InputError(f"{unknown('start', value, get_args(Start))} Or give a file's path.")
    tables = expand(value if isinstance(value, dict) else {"file": value})
    return [file for table in tables for file in _files_in(table, folder)]


def matching_files(pattern: str, folder: Location) -> list[Location]:
    """Return the files that match a path or glob relative to `folder`. Raise InputError if none does."""
    with file_errors(f"look for {pattern}"):
        files = folder.matches(pattern)
    if not files:
        raise InputError(
            f"no such file: {Location.of(pattern, folder)}. A path is relative to the workflow file, or in a "
            "dict to the working directory."
        )
    return files


def load_vector_parameters(
    model: type[Parameters], values: dict[str, Any], folder: Location | None
) -> dict[str, Any]:
    """Return a solver's parameter values, with each vector that is given as a path loaded from its file."""
    loaded = dict(values)
    for key in inputs_of(model):
        if _names_files(value := values.get(key)):
            options: dict[str, Any] = dict(value) if isinstance(value, dict) else {"file": value}
            with at(key):
                file = Location.of(options.pop("file"), folder)
                loaded[key] = load_numbers(file, ReadOptions.parse(options))
    return loaded
