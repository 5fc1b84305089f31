"""What a problem declares about itself. The planner, the driver and the report read nothing else."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, Literal

from rcd_dist.errors import InputError, require_known

# The built-in classes of problems, each with its name in a message. No other class can claim to be one.
CLASSES = {
    "eicp": "the EiCP",
    "symmetric_pencil": "the symmetric EiCP",
    "composite": "composite problems",
    "function": "plain functions",
}
# The other capabilities that built-in code knows, each with the phrases that follow "it needs".
CAPABILITIES = {
    "objective": ["an objective"],
    "gradient": ["a gradient"],
    "partial": ["partial derivatives from `partial`"],
    "prox": ["a prox"],
    "convex": ["known convexity"],
    "perron": ["A >= 0 off the diagonal", "a diagonal B"],
    "identity_b": ["B = I"],
    "unconstrained": ["no constraint"],
    "no_bounds": ["no bounds"],
    "no_penalty": ["no penalty"],
    "linear_constraint": ["a constraint"],
    "quadratic": ["a quadratic f"],
    "polytope": ["a bounded feasible set", "no penalty"],
    "box_qp": ["a quadratic f", "a built-in penalty", "no constraint"],
    "vertices": ["a set of vertices as the solution"],
}


class Tags:
    """A problem's capabilities, and the quantity by which its results are compared.

    Parameters
    ----------
    quantity : str, optional
        What reports show and references refer to: "objective", which is the default, or one of `metrics`.
        The EiCP has "eigenvalue".
    better : {"lower", "higher", "neither"}, default "lower"
        Which values of `quantity` are better. With "neither", all solutions are equally good.
    metrics : dict of str to str, optional
        The problem's methods that every run samples, each with a description. Such a method takes x, and
        returns a number.
    **capabilities : bool or None
        Each is True, False, or None if only the built problem can tell. One that is left out is False. A name
        may be built in, such as ``convex``, or your own, for a solver of yours to list in its `Needs`.

    Examples
    --------
    >>> import rcd_dist
    >>> from rcd_dist.plugin import Tags
    >>> tags = Tags(convex=True, smooth=None)
    >>> tags.has("convex"), tags.has("smooth"), tags.has("sparse")
    (True, None, False)
    >>> rcd_dist.EiCP([[2, 1], [1, 2]]).structure.tags.quantity
    'eigenvalue'
    """

    def __init__(
        self,
        *,
        quantity: str | None = None,
        better: Literal["lower", "higher", "neither"] = "lower",
        metrics: Mapping[str, str] | None = None,
        **capabilities: bool | None,
    ) -> None:
        for name, value in capabilities.items():
            if value not in (True, False, None):
                raise InputError(f"the capability {name} is {value!r}. Give True, False or None.")
        if not isinstance(metrics, Mapping | None):
            raise InputError('metrics is a dict of descriptions, such as {"gap": "the duality gap"}.')
        self.capabilities = {name: None if own is None else bool(own) for name, own in capabilities.items()}
        self.quantity, self.better, self.metrics = quantity or "objective", better, dict(metrics or {})
        self._states_quantity = quantity is not None
        require_known("quantity", [self.quantity], ["objective", "eigenvalue", *self.metrics])
        require_known("direction", [better], ["lower", "higher", "neither"])
        if self.quantity == "objective" and better != "lower":
            raise InputError(
                "solvers minimise the objective. Negate it, and report a metric as the quantity."
            )

    def has(self, capability: str) -> bool | None:
        """Return whether the problem has a capability.

        Parameters
        ----------
        capability : str
            Its name.

        Returns
        -------
        bool or None
            None if only the built problem can tell.
        """
        return self.capabilities.get(capability, False)

    def reported(self) -> dict[str, Any]:
        """Return what a result and a row of the dataset keep of the tags.

        Returns
        -------
        dict
            The values of ``quantity``, ``better`` and ``convex``.
        """
        return {"quantity": self.quantity, "better": self.better, "convex": bool(self.has("convex"))}

    def __or__(self, other: Tags) -> Tags:
        """Return these tags with what `other` states added. An unknown there does not hide what is known."""
        joined = copy.copy(other if other._states_quantity else self)
        known = {name: value for name, value in other.capabilities.items() if value is not None}
        joined.capabilities = other.capabilities | self.capabilities | known
        joined.metrics = self.metrics | other.metrics
        return joined

    def __repr__(self) -> str:
        shown = {
            "quantity": self.quantity,
            "better": self.better,
            "metrics": self.metrics,
        } | self.capabilities
        return f"Tags({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


NO_TAGS = Tags()
