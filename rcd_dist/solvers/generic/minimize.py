"""SciPy's methods on a user's own problem that has neither a `project` nor a `prox`."""

from typing import Any

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.problems.base import Evaluation
from rcd_dist.solvers.components.minimize import Minimize
from rcd_dist.solvers.needs import Needs


class GenericMinimize(Minimize):
    needs = Needs("objective", "gradient", "unconstrained", "no_bounds", "no_penalty")
    checkpoint_state = ()

    def _restate(self) -> dict[str, Any]:
        return {"x0": self.x.copy()}

    def _value(self, point: Evaluation, z: Vector) -> float:
        return point.objective()

    def _gradient(self, point: Evaluation) -> Vector:
        return point.gradient()
