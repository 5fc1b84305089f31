"""From a problem as the workflow names it to one whose inputs have stores."""

import functools
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from rcd_dist.errors import InputError, at
from rcd_dist.matrices.arrays import InputArray
from rcd_dist.matrices.generators.base import Generator
from rcd_dist.matrices.sources import Importer, MatrixSource, array_source, file_source, generated_source
from rcd_dist.matrices.store import find_manifest, read_labels
from rcd_dist.problems.inputs.label_order import (
    axis_order,
    common_order,
    require_alignable,
    square_order,
    vector_order,
)
from rcd_dist.problems.inputs.labelled import square_labels
from rcd_dist.problems.kind import Form, usage_of
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.problem_choices import Origin, ProblemChoice
from rcd_dist.sweep.planning.rows import RowMaker
from rcd_dist.sweep.planning.specification import ProblemSpec


class ProblemResolver:
    """Finds or makes the stores in `matrices`. `importer` stores new files. `notes` collects what to say."""

    def __init__(self, maker: RowMaker, matrices: Location, importer: Importer, is_dry: bool) -> None:
        self._maker, self._matrices, self._importer, self._is_dry = maker, matrices, importer, is_dry
        self._source = functools.cache(self._new_source)
        self._checked: set[ProblemChoice] = set()
        self.notes: list[str] = []

    def resolve(self, written: ProblemChoice, seed: int) -> tuple[ProblemSpec, dict[str, Any]]:
        """Return the problem of the runs with this seed, and its part of their rows."""
        choice = written.for_seed(seed)
        with at(written.place):
            problem = self._with_sources(choice)
            if written not in self._checked:
                self._checked.add(written)
                _check_labels(problem)
            self.notes += [source.summary for source in problem.sources]
            if any(source.has_linear for source in problem.sources):
                choice = self._with_box_qp_file(choice)
                problem = self._with_sources(choice)
            values = self._maker.problem_values(choice, written)
            labels = zip(choice.matrix_keys, [values["matrix"], values.get("matrix_b")], strict=False)
            with at(", ".join(f"{key} = {label}" for key, label in labels) or values["kind"]):
                n = problem.structure.n
            if getattr(choice.entry, "n", n) is None:  # An input has set it, and the label is to show it.
                values = self._maker.problem_values(
                    replace(choice, entry=choice.entry.with_inputs({"n": n})), written
                )
        declared = self._maker.declared_values(problem.structure.tags)
        return problem, {"n": n, "problem_id": problem.problem_id} | declared | values

    def _new_source(self, origin: Origin, form: Form, symmetrize: str | None, is_graph: bool) -> MatrixSource:
        if isinstance(origin, Generator):
            return generated_source(origin, self._matrices, symmetrize)
        origin = replace(origin, symmetrize=symmetrize, is_graph=is_graph)
        if isinstance(origin, InputArray):
            return array_source(origin, self._matrices, self._is_dry)
        return file_source(origin, form, self._matrices, self._importer, self._is_dry)

    def _with_sources(self, choice: ProblemChoice) -> ProblemSpec:
        entry, inputs = choice.entry, dict[str, Any]()
        for key, form in (entry.inputs() | {"start": "vector"}).items():
            inputs[key] = origin = getattr(choice if key == "start" else entry, key)
            if isinstance(origin, Origin):
                symmetrize = getattr(entry, "symmetrize", None) if form == "matrix" else None
                is_graph = usage_of(entry, key).is_graph
                # An error about a file names the file, but an array has no name.
                with at(key) if isinstance(origin, InputArray) else nullcontext():
                    inputs[key] = source = self._source(origin, form, symmetrize, is_graph)
                if getattr(source.facts, "is_symmetric", True) is False and not (
                    symmetrize == "none" or usage_of(entry, key).may_be_nonsymmetric
                ):
                    raise InputError(
                        f"{key} is not symmetric, which the kind {entry.name} needs. Name another matrix, or "
                        'its file with symmetrize = "mean" or "max".'
                    )
        start = inputs.pop("start")
        return ProblemSpec(entry.with_inputs(inputs), start, choice.has_default_start)

    def _with_box_qp_file(self, choice: ProblemChoice) -> ProblemChoice:
        """Apply the defaults of a BoxQP file. It states a whole problem, which few kinds can use."""
        if (entry := choice.entry.for_box_qp_file()) is not None:
            return replace(choice, entry=entry)
        self.notes.append(f"Of a BoxQP file, the kind {choice.entry.name} uses only Q, as it is written.")
        return choice


def _check_labels(problem: ProblemSpec) -> None:
    """Compare the labels of a problem's inputs, as its constructor would. A worker sees too few of them."""
    entry = problem.entry
    inputs = {key: getattr(entry, key) for key in entry.inputs()} | {"start": problem.start}
    sources = {key: own for key, own in inputs.items() if isinstance(own, MatrixSource)}
    arrays = {key: own.recipe.values for key, own in sources.items() if isinstance(own.recipe, InputArray)}
    for key in entry.inputs():
        if (other := usage_of(entry, key).ordered_like) and sources.pop(key, None):
            require_alignable(arrays.get(other), arrays.get(key))
    orders = []
    for key, source in sources.items():
        if (array := arrays.get(key)) is None:
            manifest = find_manifest(source.store) if len(sources) > 1 else None
            orders.append(square_order(key, None, read_labels(source.store, manifest) if manifest else None))
        elif source.facts.form == "data":
            X, y = array
            examples = common_order(axis_order("X", X, 0), vector_order("y", y))
            orders.append(
                examples if usage_of(entry, key).has_row_for_each_variable else axis_order("X", X, 1)
            )
        elif source.facts.form == "matrix":
            orders.append(square_order(key, array, square_labels(array)[0]))
        else:
            orders.append(vector_order(key, array))
    common_order(*orders)
