"""The Frank-Wolfe method on the EiCP. The vertices are unit vectors, so a step reads two rows at most."""

import math

import numpy as np

from rcd_dist.kernels.eicp.directions import add_row, extreme_slopes
from rcd_dist.kernels.runtime.threads import CHUNK_SIZE, map_chunks
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.components.frank_wolfe_parameters import FrankWolfeParameters
from rcd_dist.solvers.eicp.point_solver import PointSolver

_MOST_GROWTH = 2.0  # Scaling x by more would magnify the rounding errors in its products.
_LEAST_SUM = 1e-12


class EiCPFrankWolfe(PointSolver):
    checkpoint_state = ("point",)
    matrix_layout = None

    def __init__(self, start: EiCPPoint, settings: FrankWolfeParameters, random: np.random.Generator) -> None:
        super().__init__(start, settings, random)
        self._variant, self._direction = settings.variant, start.new_direction()

    def advance(self) -> None:
        point, x = self.point, self.point.x
        parts = map_chunks(extreme_slopes, x, point.Ax, point.Bx, point.eigenvalue)
        least, i = min((part[0], k * CHUNK_SIZE + part[1]) for k, part in enumerate(parts))
        negated, j = min((-part[2], k * CHUNK_SIZE + part[3]) for k, part in enumerate(parts))
        total, mass = math.fsum(part[4] for part in parts), float(x[j])
        # The gradient is orthogonal to x, so the slopes along e_i - x and x - e_j are `least` and `negated`.
        if self._variant == "pairwise":
            t = self._search(0.0, [(i, 1.0), (j, -1.0)], mass)
        elif self._variant == "away" and negated < least and total - mass > _LEAST_SUM:
            t = self._search(0.0, [(j, -1.0)], mass)  # Scaled to the simplex, this is the line along x - e_j.
            total -= t
        else:
            t = self._search(-1.0, [(i, 1.0)], 1.0)
            total += t * (1 - total)
        point.move(t, self._direction, scale=1 / total)
        if total * _MOST_GROWTH < 1:
            point.refresh()

    def _search(self, share_of_x: float, vertices: list[tuple[int, float]], longest: float) -> float:
        """Set the direction to a multiple of x plus multiples of unit vectors. Return the best step."""
        point, d, problem = self.point, self._direction, self.problem
        np.multiply(point.x, share_of_x, out=d.x)
        for i, factor in vertices:
            d.x[i] += factor
        products = [(problem.A, point.Ax, d.Ax), (problem.B, point.Bx, d.Bx)]
        for matrix, of_x, of_d in products if problem.has_b else products[:1]:
            np.multiply(of_x, share_of_x, out=of_d)
            problem.product_count.add_entries(sum(add_row(matrix, *vertex, of_d) for vertex in vertices))
        return point.line(d).best_step(longest)
