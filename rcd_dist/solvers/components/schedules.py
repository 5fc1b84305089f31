"""How much a solver does between two tests of its residual."""

_ENTRIES_PER_ITERATION = 2**19  # With less work than this in an iteration, Python's overhead would show.
_TESTS_PER_DOUBLING = 32  # of the iterations


def steps_per_iteration(steps: int, entries: int) -> int:
    """Return how many steps a Krylov method takes next, after this many that each read so many entries."""
    return max(min(steps // 2, _ENTRIES_PER_ITERATION // entries), 1)


def is_residual_due(iterations: int) -> bool:
    """Return whether to test a residual now that costs more than an iteration.

    Each of the first 64 iterations is tested, then every second one up to 128, every fourth up to 256, and so
    on. A run therefore overshoots by at most 1/32 of its length.
    """
    interval = 1
    while 2 * _TESTS_PER_DOUBLING * interval <= iterations:
        interval *= 2
    return iterations % interval == 0
