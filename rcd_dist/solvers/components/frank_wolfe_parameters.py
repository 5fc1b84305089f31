"""The settings of `frank_wolfe`, which are the same for every kind of problem."""

from typing import Literal

from pydantic import Field

from rcd_dist.solvers.base import ThreadedParameters


class FrankWolfeParameters(ThreadedParameters):
    variant: Literal["plain", "away", "pairwise"] = Field(
        "plain",
        description="step towards the best vertex; or away from the worst if that is steeper; "
        "or from the worst to the best",
    )
