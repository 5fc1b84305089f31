"""SciPy's methods on a plain function."""

from typing import Any

from rcd_dist.problems.functions.problem import FunctionProblem
from rcd_dist.solvers.composite.minimize import CompositeMinimize
from rcd_dist.solvers.needs import Needs

_STEP_OF_SECOND_DIFFERENCES = 1e-5


class FunctionMinimize(CompositeMinimize):
    """SciPy gets the derivatives that the user has given, and takes its own differences for the others."""

    needs = Needs("function")
    checkpoint_state = ()
    problem: FunctionProblem

    def _restate(self) -> dict[str, Any]:
        problem, arguments = self.problem, super()._restate()
        if problem.uses_differences:
            arguments["jac"], self._hessian_step = problem.jac or None, _STEP_OF_SECOND_DIFFERENCES
            if self._name == "Newton-CG":  # Its own differences of our differences would be mostly rounding.
                arguments["hessp"] = self._hessp
        if problem.hess and not problem.l1.any():
            arguments["hess"] = problem.call_hess
        if problem.hessp and not problem.l1.any():
            arguments["hessp"] = problem.call_hessp
        return arguments
