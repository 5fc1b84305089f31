"""Algorithm (2-CD) of Patrascu and Necoara, for any constraint a'x = b."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from rcd_dist.kernels.composite.knapsack import NUMBERS_PER_RAMP
from rcd_dist.kernels.composite.two_cd import block_pair_steps, scalar_pair_steps
from rcd_dist.kernels.runtime.arrays import NO_INDICES, Indices, Vector
from rcd_dist.kernels.runtime.relay import take_steps
from rcd_dist.kernels.step_rules import PAPER, RULES
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.solvers.components.coordinate_parameters import TwoCdParameters
from rcd_dist.solvers.components.sampling import PairSampler, draw_pairs, draw_pairs_among, draw_pairs_with
from rcd_dist.solvers.components.schedules import is_residual_due
from rcd_dist.solvers.composite.coordinate_descent import CompositeCoordinateDescent
from rcd_dist.solvers.needs import Needs


class CompositeTwoCd(CompositeCoordinateDescent):
    needs = Needs("composite", "linear_constraint")
    checkpoint_state = (*CompositeCoordinateDescent.checkpoint_state, "active", "residual")
    vectors = (6, 6)

    def __init__(self, start: CompositePoint, settings: TwoCdParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        problem = start.problem
        self._bounds = problem.smooth.pair_lipschitz(self._starts)
        self._rule = RULES[settings.step] if problem.smooth.has_matrix else PAPER
        weights = self._weights(settings, for_pairs=True)
        self._sampler = None if weights is None else PairSampler(weights)
        if self._starts is None and (problem.terms.is_custom or problem.n == 1):  # There is no closed form.
            self._starts = np.arange(problem.n + 1, dtype=np.uint64)
        self.residual = 0.0
        self.active = self._find_active() if self._sampling == "active" else NO_INDICES

    def _find_active(self) -> Indices:
        """Return the coordinates that a proximal gradient step moves.

        Unless x is stationary, some pair of them gives descent.
        """
        point, gradient = self.point, self.point.gradient()
        minimum = point.model_minimum(gradient, point.problem.lipschitz)
        self.residual = point.residual_from(gradient, minimum)
        self._on_gradient(gradient, step := minimum - point.x)
        return np.flatnonzero(step).astype(np.uint32)

    def _on_gradient(self, gradient: Vector, step: Vector) -> None:
        """Let a subclass use the gradient and the proximal gradient step, which have just been computed."""

    def _draw(self) -> Iterator[Indices]:
        if self._count == 1:
            return iter([np.zeros(2, np.uint32)])
        if self._sampling == "almost_cyclic":
            return draw_pairs_with(self._pivot(), self._count, self.random)
        if self.active.size > 1:
            return draw_pairs_among(self.active, self._count // 2, self.random)
        if self._sampler:
            return self._sampler.draw_pairs(self.random)
        return draw_pairs(self._count, self._sampling, self.random)

    def _pivot(self) -> int:
        """Return the coordinate whose a_i x_i is furthest from a bound or kink. Ties are broken at random.

        At a vertex all are tied, and random pivots still try every pair in the end.
        """
        problem, x = self.point.problem, self.point.x
        distances = np.minimum(x - problem.lower, problem.upper - x)
        distances = np.where(problem.l1 > 0, np.minimum(distances, np.abs(x)), distances)
        if problem.terms.is_custom:  # Its kinks are unknown.
            distances[:] = 0.0
        distances = np.abs(problem.a) * np.where(problem.a != 0, distances, 0.0)
        ties = np.flatnonzero(~(distances < distances.max()))
        return int(ties[self.random.integers(ties.size)])

    def step_on(self, rows: Indices) -> None:
        shared, room = self._kernel_arguments(), 2 * self._largest_block
        if self._starts is None:
            diagonal = self.point.problem.smooth.diagonal
            steps = partial(scalar_pair_steps, *shared, rows, self._bounds, diagonal, self._rule, self.rules)
            entries = take_steps(steps, rows.size, self._span(2))[2]
        else:
            scratch = np.empty(room, np.uint32), np.empty((4, room)), np.empty((2 * room, NUMBERS_PER_RAMP))
            entries = block_pair_steps(*shared, rows, self._bounds, self._starts, *scratch, self.rules, None)
        self.problem.product_count.add_entries(entries)

    def advance(self) -> None:
        super().advance()
        if self._sampling == "active":
            self.active = self._find_active()

    def residual_hint(self) -> float:
        if self._sampling == "active":
            return self.residual
        # Most pairs may be stuck at their bounds, so the steps say nothing about the residual.
        return 0.0 if is_residual_due(self.iterations) else math.inf
