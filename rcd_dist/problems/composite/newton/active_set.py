"""An active-set conjugate gradient method that minimises g'd + d'Hd / 2 + h(x + d) subject to a'd = 0.

h is an l1 penalty with bounds, and H may be singular or indefinite. The method goes on until the gradient is
only rounding error, because on collinear data a tiny gradient can hide a large decrease.
"""

import math
from dataclasses import dataclass

import numpy as np

from rcd_dist.kernels.composite.proximal import Terms
from rcd_dist.kernels.linalg.vectors import dot
from rcd_dist.kernels.runtime.arrays import Flags, Vector
from rcd_dist.kernels.runtime.deadline import is_past_deadline
from rcd_dist.problems.composite.newton.conjugate_basis import ConjugateBasis
from rcd_dist.problems.composite.newton.hessian import Hessian
from rcd_dist.problems.composite.newton.steepest_descent import steepest_descent

# The overhead of a step's NumPy calls, counted in multiplications: a fixed part, and a part per coordinate.
_CALL_COST, _COORDINATE_COST = 10**5, 30
_MOST_CONJUGATIONS = 3
_MOST_MOVES_PER_STEP = 50
_SAFETY = 100.0  # the factor by which the slope along a flat direction must exceed its rounding error
# After a coordinate hits a bound or a kink, this many steps prefer the free coordinates.
_STEPS_BEFORE_RELEASE = 8
# An active coordinate is released only if its predicted decrease exceeds this fraction of the largest.
# If all were released at once, most would return to their bounds straight away.
_RELEASE_SHARE = 0.25


@dataclass
class Budget:
    """The multiplications that a search may still spend. A time limit would vary with the machine.

    Only a search that is the solver's own work also ends with the run's `timeout`.
    """

    left: float

    def spend(self, multiplications: float, length: int) -> None:
        """Charge for these multiplications, plus the overhead of NumPy calls on vectors of this length."""
        self.left -= multiplications + _CALL_COST + _COORDINATE_COST * length
        if is_past_deadline():
            self.left = 0.0


class ActiveSet:
    """The state of the method: the iterate `z` = x + d, the model's `gradient` there, and its `decrease`.

    A coordinate is active if it is at a bound or at the kink of the l1 term, and free otherwise.

    The vectors in `terms` must have one entry for each coordinate. `ridge` is added to H's diagonal.
    `rounding` is the rounding error of each entry of the gradient. A step along negative curvature that
    meets no bound ends where the quadratic term has fallen by `reach`.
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
        self._signs = np.sign(x)  # For an entry that is 0, this is the side to which it is moving.
        self._steps_since_blocked = _STEPS_BEFORE_RELEASE

    def start_at(self, z: Vector, share: float) -> None:
        """Start from z instead of x.

        That changes the gradient. The search will stop once the gradient is down to `share` of that change.
        """
        change, roots = self._product(z - self.z)[0], np.sqrt(self._diagonal)
        self.gradient += change
        self._rounding = np.maximum(self._rounding, share * roots * np.median(np.abs(change) / roots))
        self.z, self._signs = z.copy(), np.sign(z)

    def step(self) -> bool:
        """Add one conjugate direction, and minimise over all directions in the basis.

        Return False if the search is over: only rounding error is left of the gradient, or a step along
        negative curvature has met no bound or kink.
        """
        if (v := self._next_direction()) is None:
            return False
        self._signs = np.sign(np.where(self.z != 0, self.z, v))
        self._steps_since_blocked += 1
        for _ in range(_MOST_CONJUGATIONS):
            self._basis.conjugate(v)
            self._keep_constraint(v)
            Hv, raw_curvature = self._product(v)
            curvature_rounding = self._hessian.rounding(v)
            curvature = raw_curvature - self._basis.reconjugate(v, Hv)
            if abs(raw_curvature) <= curvature_rounding or abs(curvature) > abs(raw_curvature) / 2:
                break
        if raw_curvature < 0 and curvature < -curvature_rounding:
            return self._move(v, Hv, curvature, math.sqrt(-2 * self._reach / curvature))
        # Along a flat direction the step is very long, so its slope must be well above the rounding error.
        noise = self._rounding * v * (_SAFETY if curvature < _SAFETY * curvature_rounding else 1.0)
        if not (curvature_rounding > 0 and -dot(self._slope(), v) > math.sqrt(dot(noise, noise))):
            return False
        self._basis.add(v, Hv, max(curvature, curvature_rounding))
        for _ in range(_MOST_MOVES_PER_STEP):
            if not self._move(*self._basis.newton_step(self._slope()), 1.0):
                break
        return True

    def _product(self, v: Vector) -> tuple[Vector, float]:
        """Return Hv and v'Hv, with the ridge included in H, and charge the budget for them."""
        self._budget.spend(self._hessian.cost + 5 * self._basis.size, v.size)
        Hv, curvature = self._hessian.times(v)
        return Hv + self._ridge * v, curvature + dot(v, self._ridge * v)

    def _slope(self) -> Vector:
        """Return the gradient of the model, including that of the l1 term."""
        slope: Vector = self.gradient + self._terms.l1 * self._signs
        return slope

    def _next_direction(self) -> Vector | None:
        """Return the next preconditioned descent direction, or None if there is none.

        It moves the free coordinates, and may release the active ones that promise the largest decrease.
        """
        l1, lower, upper = self._terms[:3]
        is_free = (lower < self.z) & (self.z < upper) & ((self.z != 0) | (l1 == 0))
        # Releasing coordinates while others are still hitting their bounds would make the steps zigzag.
        if (
            self._steps_since_blocked < _STEPS_BEFORE_RELEASE
            and (v := self._direction_on(is_free, is_free)) is not None
        ):
            return v
        return self._direction_on(lower < upper, is_free)

    def _direction_on(self, candidates: Flags, is_free: Flags) -> Vector | None:
        """Return a descent direction on the `candidates`, or None if their gradient is only rounding."""
        a, v = self._terms.a, steepest_descent(self._terms, self.z, self.gradient, self._diagonal, candidates)
        scores = np.where(self._diagonal * np.abs(v) > self._rounding, self._diagonal * v * v, 0.0)
        if not (best := scores.max()) > 0:
            return None
        moves = scores > np.where(is_free, 0.0, _RELEASE_SHARE * best)
        if not a.size or candidates is is_free:
            return v if a.size else v * moves
        moves |= is_free & (a != 0)
        restricted = steepest_descent(self._terms, self.z, self.gradient, self._diagonal, moves)
        return restricted if dot(restricted, self._diagonal * restricted) > _RELEASE_SHARE * best else v

    def _keep_constraint(self, v: Vector) -> None:
        """Project v in place onto a'v = 0, and remove the gradient's component along a.

        That component is large, so any rounding error in a'v would otherwise look like descent.
        """
        if (a := self._terms.a).size:
            normal = a * (v != 0) / self._diagonal
            squares = dot(normal, a) or 1.0
            v -= dot(a, v) / squares * normal
            self.gradient -= dot(normal, self._slope()) / squares * a

    def _move(self, d: Vector, Hd: Vector, curvature: float, longest: float) -> bool:
        """Move to the first minimum of the model on z + t d, for t <= `longest`. `curvature` is d'Hd.

        Return whether a bound or a kink of the l1 term lay in the way.
        """
        (l1, lower, upper), z = self._terms[:3], self.z
        self._budget.spend(3 * self._basis.size, z.size)
        ends = np.where(d > 0, upper, lower)
        steps_to_bounds = np.divide(ends - z, d, out=np.full(z.size, np.inf), where=d != 0)
        j = int(steps_to_bounds.argmin())
        t, blocked = (steps_to_bounds[j], (j, ends[j])) if steps_to_bounds[j] <= longest else (longest, None)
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
            self._steps_since_blocked = 0
        self._signs = np.where(self.z != 0, np.sign(self.z), self._signs)
        return bool(blocked or crossing.size)
