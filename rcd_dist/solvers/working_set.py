"""Coordinate descent that, when it can afford to, solves a quadratic model on the coordinates that matter."""

from collections.abc import Iterator

import numpy as np

from rcd_dist.kernels.arrays import Csr, Indices, Vector
from rcd_dist.kernels.gram import take_gram
from rcd_dist.kernels.smooth import LOGISTIC, SQUARES
from rcd_dist.kernels.subproblems import minimise_at_fixed_sum, minimise_freely
from rcd_dist.kernels.vectors import dot
from rcd_dist.parameters import Parameters
from rcd_dist.problems.base import Family
from rcd_dist.problems.composite import Composite
from rcd_dist.problems.composite_point import CompositePoint, quietly
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.coordinate_settings import OneCdParameters, TwoCdParameters
from rcd_dist.solvers.one_cd_composite import CompositeOneCd
from rcd_dist.solvers.two_cd_composite import CompositeTwoCd

_MOST_MEMBERS = 512
_FIRST_MEMBERS = 64
_ROWS_AT_ONCE, _ENTRIES_AT_ONCE = 2**11, 2**16
_BUFFERS = 5 * 10**6
_RIDGE = 1e-12  # of L_i, as a model may be singular
# A model may cost as much as the passes since the last one, and so many more.
_PASSES_ON_CREDIT = 8
# Costs, in multiplications: of a pass for each entry of the data, and of a model for each entry of its own.
_PASS_COST = {SQUARES: 2, LOGISTIC: 12}
_MODEL_COST, _PAIR_PASS_COST, _PAIR_MODEL_COST = 20, 40, 4
_ACCURACY = {SQUARES: 1e-5, LOGISTIC: 1e-2}
_ACCURACY_OF_SOME_PAIRS, _ACCURACY_OF_ALL_PAIRS = 0.03, 3e-5
_STEPS_PER_MEMBER = 32
# Below this residual, a Hessian is used again for as long as a step cuts the residual by this factor.
_SETTLED, _QUICK_ENOUGH = 0.01, 0.2
_MOST_HALVINGS = 20
_ROUNDING = 1e-14


def has_models(problem: Composite) -> bool:
    form, terms = problem.smooth.model.form, problem.terms
    if terms.a.size:
        return (
            form == SQUARES and not terms.is_own and not terms.l1.any() and bool((np.abs(terms.a) == 1).all())
        )
    return form in _PASS_COST and not terms.is_own


def _nobody() -> tuple[Indices, Vector]:
    """New arrays each time: a checkpoint needs attributes to share an array always, or never."""
    return np.empty(0, np.uint32), np.empty(0)


def _model_cost(problem: Composite, members: Indices, per_entry: int) -> float:
    indptr = problem.smooth.model.columns.indptr
    entries, rows = float((indptr[members + 1] - indptr[members]).sum()), problem.smooth.image_length
    return entries * entries / (2 * rows) + members.size * (per_entry * members.size + rows / _ROWS_AT_ONCE)


def _hessian(point: CompositePoint, members: Indices) -> Vector:
    model, count = point.problem.smooth.model, members.size
    bends = np.full(point.image.size, model.weight)
    if model.form == LOGISTIC:
        bends *= (chances := np.abs(point.slopes)) * (1 - chances)
    H, room = np.zeros((count, count)), min(_ENTRIES_AT_ONCE, point.problem.nnz)
    staged = Csr(np.empty(_ROWS_AT_ONCE + 1, np.uint64), np.empty(room, np.uint32), np.empty(room))
    take_gram(model.columns, members, bends, model.columns.indptr[members], staged, H)
    H.flat[:: count + 1] += _RIDGE * point.problem.lipschitz[members]
    return H


def _largest(sizes: Vector, count: int) -> Indices:
    """The places of at most so many positive sizes, in order. A stable sort breaks ties alike everywhere."""
    places = np.flatnonzero(sizes > 0).astype(np.uint32)
    if places.size <= count:
        return places
    places = places[sizes[places] >= np.partition(sizes[places], -count)[-count]]
    return np.sort(places[np.argsort(-sizes[places], kind="stable")[:count]])


class WorkingSet(CompositeOneCd):
    """Coordinate descent with second-order steps on a working set, for the lasso, logistic loss and SVMs.

    With no constraint, an iteration is a proximal Newton step, or else a pass of 1-CD.
    """

    name = "working_set"
    accepts = ("unconstrained", "constrained")
    vectors = (7, 7)
    buffers = _BUFFERS

    @classmethod
    def for_family(cls, family: Family) -> type[Solver]:
        return _Tied if family == "constrained" else cls

    def __init__(self, start: CompositePoint, parameters: Parameters, random: np.random.Generator) -> None:
        super().__init__(start, OneCdParameters(sampling="shuffle", step="local"), random)
        self._has_models, self._passes = has_models(start.problem), 0
        self._objective, self._residual = start.objective(), -1.0
        self._known, self._known_hessian = _nobody()
        self._choose_members()

    def _can_afford(self, members: Indices) -> bool:
        problem = self.point.problem
        budget = (_PASSES_ON_CREDIT + self._passes) * _PASS_COST[problem.smooth.model.form] * problem.nnz
        return members.size <= _MOST_MEMBERS and _model_cost(problem, members, _MODEL_COST) <= budget

    @quietly
    def _choose_members(self) -> None:
        """Those at no kink or bound, and those that want most to leave one."""
        point, problem, x = self.point, self.point.problem, self.point.x
        before = self._residual
        self._members, self._gradient = _nobody()
        self._residual = -1.0
        if not self._has_models:
            return
        is_free = (problem.lower < x) & (x < problem.upper) & ((x != 0) | (problem.l1 == 0))
        if not self._can_afford(free := np.flatnonzero(is_free).astype(np.uint32)):
            return
        gradient = point.gradient()
        minimum = point.model_minimum(gradient, problem.lipschitz)
        self._residual = point.residual_from(gradient, minimum)
        is_settled = self._residual < min(_SETTLED, _QUICK_ENOUGH * before)
        if problem.smooth.model.form != SQUARES and not is_settled:
            self._known, self._known_hessian = _nobody()
        wants = np.where(is_free, np.inf, problem.lipschitz * (minimum - x) ** 2)
        members = _largest(wants, min(max(2 * free.size, _FIRST_MEMBERS), _MOST_MEMBERS))
        if self._can_afford(members):
            self._members, self._gradient = members, gradient[members]

    def advance(self) -> None:
        if self._members.size and self._newton_step():
            self._passes = 0
        else:
            super().advance()
            self._objective, self._passes = self.point.objective(), self._passes + 1
        self._choose_members()

    @quietly
    def _newton_step(self) -> bool:
        """False if it finds no descent."""
        problem, members, x = self.point.problem, self._members, self.point.x
        z, accuracy = x[members], _ACCURACY[problem.smooth.model.form]
        H, scratch = self._model(members), np.zeros((3, members.size))
        minimise_freely(H, self._gradient.copy(), z, problem.terms, members, accuracy, scratch)
        trial, noise = x.copy(), _ROUNDING * abs(self._objective)
        trial[members] = z
        promise = (
            problem.penalty.value(x) - problem.penalty.value(trial) - dot(self._gradient, z - x[members])
        )
        for _ in range(_MOST_HALVINGS if promise > -noise and (z != x[members]).any() else 0):
            point = problem.at(trial)
            if (objective := point.objective()) <= self._objective - 0.01 * promise + noise:
                self.point, self._objective = point, objective
                return True
            trial, promise = 0.5 * (trial + x), 0.5 * promise
        return False

    def _model(self, members: Indices) -> Vector:
        if not np.isin(members, self._known, kind="sort", assume_unique=True).all():
            self._known, self._known_hessian = _nobody()  # which makes room
            self._known, self._known_hessian = members.copy(), _hessian(self.point, members)
            return self._known_hessian
        places = np.searchsorted(self._known, members)
        return self._known_hessian[np.ix_(places, places)]

    def objective(self) -> float:
        return self._objective

    def residual_hint(self) -> float:
        return super().residual_hint() if self._residual < 0 else self._residual


class _Tied(CompositeTwoCd):
    """A pass of 2-CD among the active coordinates, after the best pairs of the most active."""

    vectors = (8, 8)
    buffers = _BUFFERS

    def __init__(self, start: CompositePoint, parameters: Parameters, random: np.random.Generator) -> None:
        self._has_models, self._passes = has_models(start.problem), 0
        super().__init__(start, TwoCdParameters(sampling="active"), random)

    def _note_step(self, gradient: Vector, step: Vector) -> None:
        problem = self.point.problem
        self._members, self._gradient = _nobody()
        if not self._has_models:
            return
        members = np.arange(min(problem.n, _MOST_MEMBERS), dtype=np.uint32)
        if problem.n > _MOST_MEMBERS:
            wants = problem.a * step * np.sqrt(problem.lipschitz)
            members = np.concatenate([_largest(way, _MOST_MEMBERS // 4) for way in (wants, -wants)])
        budget = (_PASSES_ON_CREDIT + self._passes) * _PAIR_PASS_COST * (problem.nnz + problem.n)
        if _model_cost(problem, members, _PAIR_MODEL_COST) <= budget:
            self._members, self._gradient = members, gradient[members]

    def advance(self) -> None:
        self._passes = 0 if self._members.size else self._passes + 1
        if self._members.size:
            self._best_pairs()
        super().advance()

    def _draw(self) -> Iterator[Indices]:
        return iter(()) if self._members.size == self._count else super()._draw()

    def _best_pairs(self) -> None:
        """In the variables a_i x_i, whose sum is fixed."""
        point, problem, members = self.point, self.point.problem, self._members
        a, lower, upper = (_at(values, members) for values in (problem.a, problem.lower, problem.upper))
        H, z = _hessian(point, members), a * point.x[members]
        H *= a
        H *= a[:, np.newaxis]
        low, high = np.minimum(a * lower, a * upper), np.maximum(a * lower, a * upper)
        accuracy = _ACCURACY_OF_ALL_PAIRS if members.size == problem.n else _ACCURACY_OF_SOME_PAIRS
        limits = accuracy, _STEPS_PER_MEMBER * members.size
        minimise_at_fixed_sum(H, a * self._gradient, z, low, high, *limits, np.empty_like(members))
        point.x[members] = a * z + 0.0  # Adding 0 turns -0 into 0.
        point.refresh()


def _at(values: Vector, members: Indices) -> Vector:
    return values[members] if values.size > 1 else np.full(members.size, values[0])
