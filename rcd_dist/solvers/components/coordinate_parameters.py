"""The parameters of the coordinate methods, which are the same for every kind of problem."""

from typing import Annotated, Any, Literal, Self

import numpy as np
import scipy.sparse
from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from rcd_dist.base.parameters import Parameters
from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Offsets
from rcd_dist.problems.base import Structure
from rcd_dist.problems.composite.blocks import block_starts
from rcd_dist.problems.inputs.vectors import Numbers
from rcd_dist.problems.kind import Input
from rcd_dist.solvers.base import ThreadedParameters

# A vector or matrix of numbers. In a workflow it may also be the name of a file.
Listed = Annotated[
    Any,
    Input("vector"),
    BeforeValidator(lambda value: value if isinstance(value, Numbers | None) else Numbers(value)),
    PlainSerializer(lambda value: value.identity, when_used="unless-none"),
]
_ONE_NUMBER = (
    "{} has one number. In a workflow a list is an axis, so write a vector as [[...]], or name its file"
)


class BlockSettings(ThreadedParameters):
    sampling: Any
    step: Any
    probabilities: Listed = Field(None, description="weights for drawing each block: a vector, or its file")
    block_size: int | None = Field(
        None, ge=1, description="the size of every block but the last; by default 1"
    )
    blocks: Listed = Field(None, description="the size of each block in turn: a vector, or its file")

    @model_validator(mode="before")
    @classmethod
    def _given_by_default(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values if values.get("probabilities") is None else {"sampling": "given"} | values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.sampling == "given") != (self.probabilities is not None):
            raise ValueError('sampling = "given" and probabilities go together. Give both, or neither')
        if self.blocks and self.block_size:
            raise ValueError("block_size and blocks exclude each other. Give one size, or every size")
        if self.probabilities:
            self._check_probabilities(self.probabilities.values)
        if self.has_blocks and self.step_needs_scalars:
            raise ValueError(f"{self.step_needs_scalars} is for single coordinates. Leave out the blocks")
        return self

    def _check_probabilities(self, values: Any) -> None:
        if values.ndim != 1 or not (values.min() > 0 and values.max() < np.inf):
            raise ValueError(
                "probabilities must be a vector of positive numbers, or a block is never visited"
            )
        if values.size == 1:
            raise ValueError(_ONE_NUMBER.format("probabilities"))

    @property
    def step_needs_scalars(self) -> str:
        """The setting that rules out blocks, if there is one."""
        return ""

    @property
    def has_blocks(self) -> bool:
        return bool(self.blocks) or (self.block_size or 1) > 1

    def starts(self, n: int) -> Offsets | None:
        return block_starts(n, self.block_size, self.blocks.values if self.blocks else None)

    def objection(self, structure: Structure) -> str | None:
        """Return why these settings do not fit such a problem, or None if they do."""
        is_eicp = structure.tags.has("eicp")
        if is_eicp and (self.has_blocks or self.sampling == "lipschitz"):
            return "blocks and Lipschitz constants are for composite problems"
        if not is_eicp and self.sampling == "importance":
            return 'sampling = "importance" is for the EiCP'
        if self.has_blocks and self.sampling == "almost_cyclic":
            return 'sampling = "almost_cyclic" is for single coordinates'
        try:
            starts = self.starts(structure.n)
        except InputError as error:
            is_single = self.blocks.values.size == 1
            return _ONE_NUMBER.format("blocks") if is_single else str(error).rstrip(".")
        count = structure.n if starts is None else starts.size - 1
        if self.probabilities and (given := self.probabilities.values.shape[0]) != count:
            return f"it has probabilities for {given:,} blocks or coordinates, and there are {count:,}"
        return None


class OneCdParameters(BlockSettings):
    sampling: Literal["uniform", "lipschitz", "given", "cyclic", "shuffle"] = Field(
        "uniform",
        description="draw blocks with equal chances, by their Lipschitz constants or by `probabilities`; "
        "or visit each once, in a fixed or a random order",
    )
    step: Literal["paper", "local"] | None = Field(
        None,
        description="step by the global Lipschitz constant (the default), or by the curvature near x; "
        "the EiCP's step is always exact",
    )

    @property
    def step_needs_scalars(self) -> str:
        return 'step = "local"' if self.step == "local" else ""


class TwoCdParameters(BlockSettings):
    sampling: Literal[
        "uniform", "shuffle", "streamed", "importance", "almost_cyclic", "lipschitz", "given", "active"
    ] = Field(
        "uniform",
        description="how pairs are chosen; the manual's page on solvers describes each way",
    )
    step: Literal["paper", "local", "exact"] = Field(
        "exact",
        description="step by a global bound, by the pair's own curvature, or by an exact line search",
    )
    probabilities: Listed = Field(
        None, description="a symmetric matrix of p_ij, or a vector w for p_ij ∝ w_i + w_j; or its file"
    )

    @property
    def step_needs_scalars(self) -> str:
        return 'sampling = "active"' if self.sampling == "active" else ""

    def _check_probabilities(self, values: Any) -> None:
        if values.ndim == 1:
            super()._check_probabilities(values)
            return
        from scipy.sparse.csgraph import connected_components  # slow to import

        if values.shape[0] != values.shape[1] or not np.isfinite(values.data).all() or values.min() < 0:
            raise ValueError("probabilities must be a square matrix of numbers that are at least 0")
        if abs(values - values.T).max() > 1e-12 * values.max():
            raise ValueError("probabilities must be symmetric, as (i, j) and (j, i) are one pair")
        if connected_components(scipy.sparse.triu(values, 1), directed=False)[0] > 1:
            raise ValueError(
                "the pairs with positive probabilities must link all blocks, or x cannot converge"
            )


class QcdParameters(Parameters):
    q: int = Field(20, ge=2, description="the number of coordinates in a step; at most n are used")
