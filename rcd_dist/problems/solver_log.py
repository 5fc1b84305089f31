"""What a solver tells the driver during one run, besides its products."""

from collections.abc import Collection


class SolverLog:
    """`records` has the latest number of each name, and `met_rule` describes a stop rule that x meets.

    `stall` says why a wrapped library has ended early. `taken` are the names that the trace has already.
    """

    checkpoint_state = ("records", "met_rule")

    def __init__(self, taken: Collection[str] = ()) -> None:
        self.taken = taken
        self.records: dict[str, float] = {}
        self.met_rule = self.stall = ""
