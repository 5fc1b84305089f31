"""The rules that end a run, and the ways in which it can end."""

import sys
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from rcd_dist.base.parameters import Parameters, may_take

Status = Literal["converged", "rule_met", "small_change", "diverged", "max_iter", "timeout"]
SOLVED_STATUSES = "converged", "rule_met"
OWN_RULES = "xtol", "until"  # With these, a paper's own rule says when a run is solved.
_DEFAULT_BUDGET, _NO_LIMIT = 1000, 10**9  # iterations


class StopRules(Parameters):
    tol: float = Field(1e-6, ge=0, description="converged once the residual is at most this")
    max_iter: int = Field(100_000, ge=0, lt=2**63, description="the most iterations")
    ftol: float | None = Field(
        None, ge=0, description="stop once an iteration improves the objective by no more than this"
    )
    timeout: float | None = Field(None, gt=0, description="the most seconds of solver time")
    xtol: float | None = Field(
        None, ge=0, description="solved once an iteration changes x by at most this times 1 + ‖x‖"
    )
    until: Any = Field(
        None,
        description="solved once the metric of this name is at most 0, or this function of "
        "(x, previous, problem) returns True",
    )

    @model_validator(mode="before")
    @classmethod
    def _no_default_tol_beside_own_rule(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values if all(values.get(rule) is None for rule in OWN_RULES) else {"tol": 0.0} | values

    @field_validator("until")
    @classmethod
    def _name_or_function(cls, until: Any) -> Any:
        if not (isinstance(until, str | None) or may_take(until, "x", "previous", "problem")):
            raise ValueError("give a function of (x, previous, problem), or the name of a metric")
        return until

    @property
    def has_own_rule(self) -> bool:
        return self.xtol is not None or self.until is not None

    def as_budget(self) -> Self:
        """Return the rules for a solver that uses its whole budget, with the defaults for such a solver."""
        default = _NO_LIMIT if self.timeout else _DEFAULT_BUDGET
        max_iter = self.max_iter if "max_iter" in self.model_fields_set else default
        return self.model_copy(update={"max_iter": max_iter, "ftol": None})


class AuditedStopRules(StopRules):
    """The rules as a user's solver gets them in a sweep, which must know whether it has read a limit."""

    def __getattribute__(self, name: str) -> Any:
        if name in ("max_iter", "timeout"):
            sys.audit("rcd_dist.stop_rule", name)
        elif name == "__dict__":  # Copying, printing and `model_dump` all read this.
            sys.audit("rcd_dist.stop_rule", "max_iter", "timeout")
        return super().__getattribute__(name)
