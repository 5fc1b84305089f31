"""An active-set conjugate gradient method for the model g'd + d'Hd / 2 + h(x + d), with a'd = 0.

h is an l1 penalty within bounds, and H may be singular or indefinite. The method goes on until the gradient
is mere rounding, because on collinear data a tiny gradient can hide a large decrease.
"""

import math
from dataclasses import dataclass

import numpy as np

from rcd_dist.kernels.composite.proximal import Terms
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Flags, Vector
from rcd_dist.problems.composite.accuracy.conjugate_basis import ConjugateBasis
from rcd_dist.problems.composite.accuracy.hessian import Hessian
from rcd_dist.problems.composite.accuracy.steepest_descent import steepest_descent

# The work of the NumPy calls in a step, in multiplications: whatever the size, and for each coordinate.
_CALL_COST, _COORDINATE_COST = 10**5, 30
_MOST_CONJUGATIONS = 3
_MOST_MOVES_PER_STEP = 50
_SAFETY = 100.0
_PATIENCE = 8  # steps
_RELEASE_SHARE = 0.25  # of the best score; releasing every coordinate at once would send most straight back


@dataclass
class Budget:
    """The multiplications that a search may still spend. Unlike seconds, they are the same everywhere."""

    left: float

    def spend(self, multiplications: float, length: int) -> None:
        self.left -= multiplications + _CALL_COST + _COORDINATE_COST * length


class ActiveSet:
    """Moves `z` downhill from x, and keeps the model's `gradient` there and its `decrease` so far.

    `terms` has full-length vectors. `ridge` adds to H's diagonal. A step along negative curvature that meets
    no bound is cut off where its second-order decrease is `reach`.
    """

    def __init__(
        self,
        hessian: Hessian,
        x: Vector,
        gradient: Vector,
        terms: Terms,
        *,
        ridge: Vector | float = 0.0,
        rounding: Vector,
        reach: float,
        budget: Budget,
    ) -> None:
        self.z, self.gradient, self.decrease = x.copy(), gradient.copy(), 0.0
        self._hessian, self._terms, self._ridge = hessian, terms, ridge
        self._rounding, self._reach, self._budget = rounding, reach, budget
        self._diagonal = hessian.preconditioner + ridge
        self._basis = ConjugateBasis(x.size, hessian.cost)
        self._signs = np.sign(x)  # For an entry that is 0, the side to which it is moving.
        self._steps_since_stop = _PATIENCE

    def start_at(self, z: Vector, share: float) -> None:
        """Begin at z in place of x, and stop once the gradient that this adds is down to `share`."""
        change, roots = self._product(z - self.z)[0], np.sqrt(self._diagonal)
        self.gradient += change
        self._rounding = np.maximum(self._rounding, share * roots * np.median(np.abs(change) / roots))
        self.z, self._signs = z.copy(), np.sign(z)

    def step(self) -> bool:
        """Take in one more direction, and minimise over all that are kept. False once there is no need."""
        if (v := self._next_direction()) is None:
            return False
        self._signs = np.sign(np.where(self.z != 0, self.z, v))
        self._steps_since_stop += 1
        for _ in range(_MOST_CONJUGATIONS):
            self._basis.conjugate(v)
            self._keep_constraint(v)
            Hv, whole = self._product(v)
            flat = self._hessian.rounding(v)
            curvature = whole - self._basis.reconjugate(v, Hv)
            if abs(whole) <= flat or abs(curvature) > abs(whole) / 2:
                break
        if whole < 0 and curvature < -flat:
            return self._move(v, Hv, curvature, math.sqrt(-2 * self._reach / curvature))
        # Along a flat direction the step is very long, so its slope must be beyond doubt.
        noise = self._rounding * v * (_SAFETY if curvature < _SAFETY * flat else 1.0)
        if not (flat > 0 and -dot(self._slope(), v) > math.sqrt(dot(noise, noise))):
            return False
        self._basis.add(v, Hv, max(curvature, flat))
        for _ in range(_MOST_MOVES_PER_STEP):
            if not self._move(*self._basis.newton_step(self._slope()), 1.0):
                break
        return True

    def _product(self, v: Vector) -> tuple[Vector, float]:
        self._budget.spend(self._hessian.cost + 5 * self._basis.size, v.size)
        Hv, curvature = self._hessian.times(v)
        return Hv + self._ridge * v, curvature + dot(v, self._ridge * v)

    def _slope(self) -> Vector:
        slope: Vector = self.gradient + self._terms.l1 * self._signs
        return slope

    def _next_direction(self) -> Vector | None:
        """The preconditioned direction, on the free coordinates and those that most want to be."""
        l1, lower, upper = self._terms[:3]
        is_free = (lower < self.z) & (self.z < upper) & ((self.z != 0) | (l1 == 0))
        # Releasing coordinates while others are still being stopped would make the steps zigzag.
        if self._steps_since_stop < _PATIENCE and (v := self._direction_on(is_free, is_free)) is not None:
            return v
        return self._direction_on(lower < upper, is_free)

    def _direction_on(self, candidates: Flags, is_free: Flags) -> Vector | None:
        """None if the gradient on the candidates is only rounding."""
        a, v = self._terms.a, steepest_descent(self._terms, self.z, self.gradient, self._diagonal, candidates)
        scores = np.where(self._diagonal * np.abs(v) > self._rounding, self._diagonal * v * v, 0.0)
        if not (best := scores.max()) > 0:
            return None
        moves = scores > np.where(is_free, 0.0, _RELEASE_SHARE * best)
        if not a.size or candidates is is_free:
            return v if a.size else v * moves
        moves |= is_free & (a != 0)
        among_few = steepest_descent(self._terms, self.z, self.gradient, self._diagonal, moves)
        return among_few if dot(among_few, self._diagonal * among_few) > _RELEASE_SHARE * best else v

    def _keep_constraint(self, v: Vector) -> None:
        """Rounding in a'v would pass for descent, as the gradient has a large part along a."""
        if (a := self._terms.a).size:
            normal = a * (v != 0) / self._diagonal
            squares = dot(normal, a) or 1.0
            v -= dot(a, v) / squares * normal
            self.gradient -= dot(normal, self._slope()) / squares * a

    def _move(self, d: Vector, Hd: Vector, curvature: float, longest: float) -> bool:
        """Go to the first minimum along d. Return whether a bound or a kink was met on the way."""
        (l1, lower, upper), z = self._terms[:3], self.z
        self._budget.spend(3 * self._basis.size, z.size)
        ends = np.where(d > 0, upper, lower)
        rooms = np.divide(ends - z, d, out=np.full(z.size, np.inf), where=d != 0)
        j = int(rooms.argmin())
        t, blocked = (rooms[j], (j, ends[j])) if rooms[j] <= longest else (longest, None)
        crossing = np.flatnonzero((l1 > 0) & (self._signs * d < 0) & (np.abs(z) < t * np.abs(d)))
        slope, kinks_cost = dot(self._slope(), d), 0.0
        for j in crossing[np.argsort(-z[crossing] / d[crossing], kind="stable")]:
            kink, jump = -z[j] / d[j], 2 * l1[j] * abs(d[j])
            if slope + curvature * kink >= 0:
                break
            if slope + jump + curvature * kink >= 0:
                t, blocked = kink, (j, 0.0)
                break
            slope, kinks_cost = slope + jump, kinks_cost - jump * kink
            self._signs[j] *= -1
        if crossing.size and curvature > 0 and slope + curvature * t > 0:
            t, blocked = max(-slope / curvature, 0.0), None
        self.decrease -= t * (slope + curvature * t / 2) + kinks_cost
        self.z = np.clip(z + t * d, lower, upper)
        self.gradient += t * Hd
        if blocked:
            self.z[blocked[0]] = blocked[1]
            self._basis.fix(blocked[0])
            self._steps_since_stop = 0
        self._signs = np.where(self.z != 0, np.sign(self.z), self._signs)
        return bool(blocked or crossing.size)
