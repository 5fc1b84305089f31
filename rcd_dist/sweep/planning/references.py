"""Finding each problem's known optimum, from the key `reference` of its table."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from rcd_dist.base.terminal import counted
from rcd_dist.errors import InputError, at
from rcd_dist.matrices.files import InputFile
from rcd_dist.matrices.formats.data.reference_table import ReferenceRow, read_references
from rcd_dist.matrices.formats.text.column_names import name_key
from rcd_dist.results.schema import problem_label
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.problem_choices import ProblemChoice

_MOST_NAMES = 5
_EXTENSION = re.compile(r"(?<=[^/])\.[A-Za-z][A-Za-z0-9]*$")  # The .9 of C125.9 is none.
_OPTION = re.compile(r"(\w+) *= *([^\s;=]+?)(?:[,;]? +|[,;](?=[A-Za-z_])|[,;]?$)")

Settings = tuple[dict[str, Any], dict[str, Any]]  # the values and the defaults, by key


class References:
    """The known optima of a workflow's problems. `by_problem_id` has those of the problems added so far."""

    def __init__(self, problems: list[ProblemChoice]) -> None:
        self.by_problem_id: dict[str, float] = {}
        self._places: dict[str, str] = {}  # by problem id
        self._rows: dict[Location, dict[str, list[ReferenceRow]]] = {}  # by file and name
        self._users: dict[tuple[str, int], dict[str, Any]] = {}  # the problem that took a table's line
        self._unlisted: dict[tuple[str, Location], dict[str, str]] = defaultdict(dict)
        # The files are read first, so that a mistake shows before any matrix is imported.
        for problem in problems:
            if isinstance(file := problem.reference, Location) and file not in self._rows:
                self._rows[file] = defaultdict(list)
                with at(problem.place), at("reference"):
                    for row in read_references(file):
                        self._rows[file][_plain_name(row.name)].append(row)

    def add(self, problem: ProblemChoice, values: dict[str, Any], has_box_qp_file: bool) -> None:
        """Look up the reference of a problem. `values` is the problem's part of a row of the dataset."""
        if isinstance(value := problem.reference, Location):
            with at(problem.place), at("reference"), at(str(value)):
                value = self._look_up(value, problem, values, _settings(problem, has_box_qp_file))
        if value is None:
            return
        place = self._places.setdefault(values["problem_id"], problem.place)
        if (known := self.by_problem_id.setdefault(values["problem_id"], value)) != value:
            raise InputError(
                f"{' and '.join(dict.fromkeys([place, problem.place]))}: {problem_label(values)} has two "
                f"references, {known!r} and {value!r}. Correct one, or delete it."
            )

    def notes(self) -> Iterator[str]:
        """Yield a note for each table with problems that its file lacks. Raise if the file has none."""
        for (place, file), unlisted in self._unlisted.items():
            names = [label for key, label in unlisted.items() if key not in self.by_problem_id]
            if not any(user == place for user, _ in self._users):
                raise InputError(
                    f"{place}: reference: {file} lists none of this table's problems: "
                    f"{_some([*unlisted.values()])}. Its names are: {_some([*self._rows[file]])}. Name each "
                    "problem by its file or its label, with the same kind and options if the file has those."
                )
            if names:
                yield f"{file} has no reference for {counted(len(names), 'problem')}: {_some(names)}."

    def _look_up(
        self, file: Location, problem: ProblemChoice, values: dict[str, Any], settings: Settings
    ) -> float | None:
        names = dict.fromkeys(map(_plain_name, _names(problem, values)))
        named = [row for name in names for row in self._rows[file].get(name, [])]
        label = problem_label(values)
        if not (rows := [row for row in named if _fits(row, problem, settings)]):
            other = f" (line {named[0].line} has another kind or other options)" if named else ""
            self._unlisted[problem.place, file][values["problem_id"]] = label + other
            return None
        if rival := next((row for row in rows if row.value != rows[0].value), None):
            raise InputError(
                f"lines {rows[0].line} and {rival.line} give {label} two values, {rows[0].value!r} and "
                f"{rival.value!r}. Delete one, or tell them apart in a column `kind` or `options`."
            )
        user = self._users.setdefault((problem.place, rows[0].line), values)
        if user["problem_id"] != values["problem_id"] and problem_label(user) != label:
            raise InputError(
                f"line {rows[0].line} fits two different problems: {problem_label(user)}; and {label}. Give "
                "each a line, with more of its path or with a column `kind` or `options` (like alpha=0.1)."
            )
        return rows[0].value


def _some(names: list[str]) -> str:
    more = f"; and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
    return "; ".join(name[:200] for name in names[:_MOST_NAMES]) + more


def _plain_name(name: str) -> str:
    return re.sub(r"^(?:\.{0,2}/)+", "", unicodedata.normalize("NFC", name).replace("\\", "/"))


def _file_of(problem: ProblemChoice) -> InputFile | None:
    origin = getattr(problem.entry, problem.matrix_keys[0]) if problem.matrix_keys else None
    return origin if isinstance(origin, InputFile) else None


def _names(problem: ProblemChoice, values: dict[str, Any]) -> Iterator[str]:
    """Yield the problem's labels, and each tail of its file's path, with and without each extension."""
    yield from (values["matrix"], problem_label(values))
    if not (file := _file_of(problem)):
        return
    address = file.location.address
    path, has_extension = address if file.location.is_local else address.partition("?")[0], 1
    while has_extension:
        parts = path.split("/")
        yield from ("/".join(parts[start:]) for start in range(len(parts)))
        path, has_extension = _EXTENSION.subn("", path)


def _fits(row: ReferenceRow, problem: ProblemChoice, own: Settings) -> bool:
    """Return whether the row is for the problem's kind and settings, as far as its table tells."""
    cells, file = {name_key(heading): cell for heading, cell in row.cells.items()}, _file_of(problem)
    if name_key(cells.get("kind", "")) not in ("", name_key(problem.entry.name)):
        return False
    settings, defaults = own
    stated = {key: cell for key, cell in row.cells.items() if key in settings and cell}
    if "options" in cells:
        if _OPTION.sub("", cells["options"]) not in ("", "-"):
            raise InputError(
                f"line {row.line}: cannot read the options {cells['options']!r:.60}. Write them like "
                "alpha=0.1 C=1."
            )
        stated |= dict(_OPTION.findall(cells["options"]))
        # A row that needs no symmetrize is for a symmetric file, which that setting does not change.
        if any(settings[key] != defaults[key] for key in settings.keys() - stated.keys() - {"symmetrize"}):
            return False
    settings = settings | (file.reading.given if file else {})
    return all(key in settings and _is_same(text, settings[key]) for key, text in stated.items())


def _settings(problem: ProblemChoice, has_box_qp_file: bool) -> Settings:
    """Return the problem's settings other than its first matrix, and their defaults."""
    entry, kind = problem.entry, type(problem.entry)
    defaults = {key: field.default for key, field in kind.model_fields.items()}
    if has_box_qp_file and (adapted := entry.for_box_qp_file()) is not None:
        entry, defaults = adapted, defaults | dict(kind.model_construct().for_box_qp_file() or {})
    return {key: value for key, value in entry if key not in problem.matrix_keys[:1]}, defaults


def _is_same(text: str, setting: Any) -> bool:
    if isinstance(setting, InputFile):
        return text.rpartition("/")[2] == setting.location.name
    try:
        return float(text.replace(",", ".")) == float(setting)
    except (TypeError, ValueError):
        return text.strip("\"'").lower() == str(setting).lower()
