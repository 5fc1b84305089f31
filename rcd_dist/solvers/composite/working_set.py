"""Proximal Newton steps on a working set of coordinates, with coordinate descent to fall back on."""

import math

import numpy as np

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.composite.quadratic import DIAGONAL, L2, LINEAR, Z
from rcd_dist.kernels.composite.working_set import violations
from rcd_dist.kernels.linalg.columns import weighted_squares
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import NO_INDICES, Vector
from rcd_dist.problems.base import Evaluation, Measures, Structure
from rcd_dist.problems.composite.models import model_on, with_concave_penalty
from rcd_dist.problems.composite.penalised import ignore_overflow
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.components.coordinate_parameters import OneCdParameters
from rcd_dist.solvers.composite.model_solver import minimise, with_hessian
from rcd_dist.solvers.composite.one_cd import CompositeOneCd
from rcd_dist.solvers.composite.quadratic_models import (
    DENSE_COST,
    RIDGE,
    SPARSE_COST,
    curvatures_at,
    empty_working_set,
    gram_costs,
    has_models,
    hessian_bytes,
    largest_entries,
    largest_order,
    working_set_hessian,
)
from rcd_dist.solvers.composite.working_set_constrained import ConstrainedWorkingSet
from rcd_dist.solvers.needs import Needs

_LEAST_SIZE, _LEAST_SHARE = 64, 1 / 32  # A working set has this many coordinates, and this share of all.
# A model is solved until its residual is below one of these: a share of the present residual, of the part of
# it that lies outside the working set, and of tol.
_SHARE_OF_OUTSIDE, _SHARE_OF_TOL = 0.2, 0.3
# The first share, without and with a Hessian. The model of a sum of squares is exact, and so is worth more.
_SHARES_FOR_SQUARES, _SHARES_FOR_OTHERS = (1e-3, 1e-5), (0.03, 1e-2)
# With MCP or SCAD, a weight that has grown large stays. Admitting few at a time, and solving each model
# more exactly, gives a better local minimum.
_CONCAVE_GROWTH, _LEAST_CONCAVE_GROWTH, _CONCAVE_SHARE_OF_OUTSIDE = 1.2, 12, 0.02
_ROWS_PER_SAFE_WEIGHT = 16  # With more rows than this for each weight, the order of entry matters little.
_USUAL_PASSES = 12  # Solving a model is expected to read its columns at least this often.
# Below this residual, a Hessian is used again for as long as a step cuts the residual by this factor.
_REUSE_BELOW_RESIDUAL, _REUSE_BELOW_RATIO = 0.01, 0.2
_MOST_HALVINGS = 20
_ROUNDING = 1e-14


class WorkingSet(CompositeOneCd):
    """Coordinate descent with second-order steps on a working set, for the lasso, logistic loss and SVMs.

    With no constraint, an iteration is a proximal Newton step, or else a pass of 1-CD. `passes` is how often
    the latest model that was solved from the data read its columns.
    """

    name = "working_set"
    needs = Needs("composite")
    vectors = (32, 32)
    revision = 3
    checkpoint_state = (
        *CompositeOneCd.checkpoint_state,
        *("passes", "objective_value", "residual", "hessian_indices", "hessian"),
    )

    @classmethod
    def for_problem(cls, structure: Structure, settings: Parameters) -> type[Solver]:
        return ConstrainedWorkingSet if structure.tags.has("linear_constraint") else cls

    @classmethod
    def revision_for(cls, structure: Structure, start: object) -> int:
        """Return a revision that is one higher on MCP and SCAD, so that no other run is repeated."""
        return cls.revision + bool(getattr(structure, "has_concave_penalty", False))

    @classmethod
    def working_memory(cls, structure: Structure, settings: Parameters) -> int:
        return structure.working_bytes(cls.vectors) + hessian_bytes(structure)

    def __init__(self, start: CompositePoint, settings: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, OneCdParameters(sampling="shuffle", step="local"), random)
        self._has_models, self.passes = has_models(start.problem), 0.0
        self.objective_value, self.residual = start.objective(), -1.0
        self.hessian_indices, self.hessian = empty_working_set()
        self._working_set = NO_INDICES
        if self._has_models:
            self._choose_working_set(start.problem.gradient_at_start(start))

    def after_restore(self) -> None:
        if self._has_models:
            self.point.refresh()
            self._choose_working_set(self.point.gradient())

    @ignore_overflow
    def _choose_working_set(self, gradient: Vector) -> None:
        """Choose the free coordinates, and as many others: those that most want to leave a bound or kink."""
        problem, scores = self.point.problem, np.empty(gradient.size)
        self._gradient, self.residual = gradient, self.point.residual_at(gradient)
        free = violations(problem.terms, self.point.x, gradient, problem.lipschitz, scores)
        size = max(2 * free, _LEAST_SIZE, int(_LEAST_SHARE * problem.n))
        if problem.has_concave_penalty:
            doubled = min(2 * free, problem.smooth.image_length // _ROWS_PER_SAFE_WEIGHT)
            size = max(int(_CONCAVE_GROWTH * free), free + _LEAST_CONCAVE_GROWTH, doubled)
        if np.count_nonzero(scores[self.hessian_indices] > 0) == np.count_nonzero(scores > 0):
            self._working_set = self.hessian_indices
        else:
            self._working_set = largest_entries(scores, size, -math.inf)
        scores[self._working_set] = 0.0
        self._outside = math.sqrt(dot(np.maximum(scores, 0.0, out=scores), scores)) / problem.residual_scale

    def advance(self) -> None:
        if not (self._working_set.size and self._newton_step()):
            super().advance()
            if self._has_models:
                self.point.refresh()
            self.objective_value = self.point.objective()
        if self._has_models:
            before, gradient = self.residual, self.point.gradient()
            self._choose_working_set(gradient)
            may_reuse_hessian = self.residual < min(_REUSE_BELOW_RESIDUAL, _REUSE_BELOW_RATIO * before)
            if self.hessian.size and not (self.point.problem.smooth.is_sum_of_squares or may_reuse_hessian):
                self.hessian_indices, self.hessian = empty_working_set()
                self._choose_working_set(gradient)

    @ignore_overflow
    def _newton_step(self) -> bool:
        """Minimise the model on the working set, and backtrack. Return False if that gives no descent."""
        problem, working_set, x = self.point.problem, self._working_set, self.point.x
        trial, noise = x.copy(), _ROUNDING * abs(self.objective_value)
        gradient = self._gradient[working_set]
        trial[working_set] = z = self._model_minimum(gradient)
        predicted_gain = (
            problem.penalty.value(x) - problem.penalty.value(trial) - dot(gradient, z - x[working_set])
        )
        if problem.has_concave_penalty:  # The model is exact, and its minimum may lie beyond a rise.
            predicted_gain = 0.0
        for _ in range(_MOST_HALVINGS if predicted_gain > -noise and (z != x[working_set]).any() else 0):
            point = CompositePoint(problem, trial)
            if (objective := point.objective()) <= self.objective_value - 0.01 * predicted_gain + noise:
                self.point, self.x, self.objective_value = point, point.x, objective
                return True
            trial, predicted_gain = 0.5 * (trial + x), 0.5 * predicted_gain
        return False

    def _model_minimum(self, gradient: Vector) -> Vector:
        """Solve the model from the data, or from its Hessian if forming that costs less than the passes."""
        point, problem, members = self.point, self.point.problem, self._working_set
        is_squares, entries = problem.smooth.is_sum_of_squares, problem.column_entries(members)
        model = model_on(problem, point.x, members, curvatures_at(point))
        if problem.has_concave_penalty:
            model = with_concave_penalty(model, problem)
            gradient = gradient - problem.smooth.regulariser_derivatives(point.x)[0][members]
        model.row(LINEAR)[:] = gradient - model.row(L2) * model.row(Z)
        passes_to_repay = (
            0.0 if np.array_equal(members, self.hessian_indices) else self._passes_to_repay(entries)
        )
        has_hessian = passes_to_repay <= max(self.passes, _USUAL_PASSES)
        share_without, share_with = _SHARES_FOR_SQUARES if is_squares else _SHARES_FOR_OTHERS
        accuracy = (share_with if has_hessian else share_without) * self.residual
        goal = max(
            accuracy,
            (_CONCAVE_SHARE_OF_OUTSIDE if problem.has_concave_penalty else _SHARE_OF_OUTSIDE) * self._outside,
            _SHARE_OF_TOL * min(self.stop_rules.tol, self.residual),
        )
        tolerance = (goal * problem.residual_scale) ** 2
        if has_hessian:
            if passes_to_repay:
                self.hessian_indices, self.hessian = empty_working_set()  # Free the old Hessian first.
                self.hessian_indices, self.hessian = members.copy(), working_set_hessian(point, members)
                self.hessian.flat[:: members.size + 1] += model.row(L2)
            minimise(with_hessian(model, self.hessian), gradient.copy(), tolerance, math.inf)
            return model.row(Z)
        if not is_squares:
            weighted_squares(model.columns, members, model.weights, model.row(DIAGONAL))
            model.row(DIAGONAL)[:] += RIDGE * problem.lipschitz[members]
            problem.product_count.add_entries(entries)
        read = minimise(model, np.zeros(point.image.size), tolerance, passes_to_repay)
        problem.product_count.add_entries(read)
        self.passes = read / max(entries, 1)
        return model.row(Z)

    def _passes_to_repay(self, entries: int) -> float:
        """Return after how many passes over the working set's columns its Hessian would have been cheaper."""
        problem, size = self.point.problem, self._working_set.size
        cost = DENSE_COST if entries == size * problem.smooth.image_length else SPARSE_COST
        saving = cost * entries - DENSE_COST * size * size / 2
        if saving <= 0 or size > largest_order(problem.structure):
            return math.inf
        return min(gram_costs(problem, self._working_set)) / saving

    def objective(self) -> float:
        return self.objective_value

    def residual_hint(self) -> float:
        return self.residual if self._has_models else super().residual_hint()

    def is_cache_exact(self) -> bool:
        return self._has_models

    def cached_evaluation(self) -> tuple[Evaluation, Measures]:
        if not self._has_models:
            return super().cached_evaluation()
        return self.point, Measures(self.objective_value, math.nan, self.residual, math.nan, self._gradient)
