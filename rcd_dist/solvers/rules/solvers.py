"""The base classes for a user's own coordinate method."""

import numpy as np
from numpy.typing import ArrayLike

from rcd_dist.solvers.both_families import OneCd, TwoCd
from rcd_dist.solvers.components.sampling import uniform_pairs
from rcd_dist.solvers.needs import Needs
from rcd_dist.solvers.rules.base import RuleSolver


class PairSolver(RuleSolver):
    """The base class of 2-CD with rules of your own, for the EiCP and under a constraint a'x = b.

    A subclass replaces any of `draw`, `score` and `step`. The last two are compiled into the loop of "2cd",
    which keeps x feasible, counts the products, and can use several threads. With no rule replaced, the
    iterates are those of "2cd". An iteration is n/2 steps.

    The settings in ``parameters`` gain ``threads``. The other attributes are those of `Solver`.

    Parameters
    ----------
    start, settings, random
        As for `Solver`.

    Attributes
    ----------
    arrays : tuple of str
        Class attribute: the names of the attributes that the rules find in ``data``. Each is a NumPy array,
        which a rule may change. Checkpoints hold them.
    candidates : int, optional
        Of this many drawn pairs, a step is taken on the one with the highest `score`. A setting of this
        name takes the place of the class attribute.

    See Also
    --------
    CoordinateSolver : The same for 1-CD.
    Move : What `step` and `score` know of a pair.

    Examples
    --------
    >>> import rcd_dist
    >>> from rcd_dist.plugin import PairSolver, Parameters
    >>> class Settings(Parameters):
    ...     omega: float = 1.3
    >>> class Relaxed(PairSolver):
    ...     parameters = Settings
    ...
    ...     @staticmethod
    ...     def step(move, data):
    ...         return data.omega * move.exact
    >>> result = rcd_dist.solve(rcd_dist.EiCP([[2, 1], [1, 2]]), Relaxed, omega=1.1)
    >>> result.status, round(result.eigenvalue, 6)
    ('converged', 3.0)
    """

    needs = Needs("symmetric_pencil") | Needs("composite", "linear_constraint")
    matrix_layout = "slots"
    _built_in, _width = TwoCd, 2

    def draw(self, count: int) -> ArrayLike:
        """Return the pairs of one iteration. Replace this by NumPy code that uses ``self.random``.

        Parameters
        ----------
        count : int
            The number of steps in an iteration, times `candidates`.

        Returns
        -------
        array_like of int, shape (count, 2)
            Each row has two different coordinates. By default they are uniform and independent.
        """
        return np.concatenate([*uniform_pairs(self.problem.n, count, self.random)]).reshape(count, 2)


class CoordinateSolver(RuleSolver):
    """The base class of 1-CD with rules of your own, for the EiCP and with no constraint.

    It is like `PairSolver`, but uses the loop of "1cd". A step moves one coordinate, and an iteration is n
    steps.

    Parameters
    ----------
    start, settings, random
        As for `Solver`.

    Examples
    --------
    Step on the best of four coordinates:

    >>> import rcd_dist
    >>> from rcd_dist.plugin import CoordinateSolver
    >>> class Greedy(CoordinateSolver):
    ...     candidates = 4
    ...
    ...     @staticmethod
    ...     def score(move, data):
    ...         return move.curvature * move.exact**2
    >>> problem = rcd_dist.lasso([[1, 0], [0, 1]], [3, 0.1], alpha=0.5)
    >>> rcd_dist.solve(problem, Greedy).x.round(6)
    array([2., 0.])
    """

    needs = Needs("symmetric_pencil") | Needs("composite", "unconstrained")
    _built_in, _width = OneCd, 1

    def draw(self, count: int) -> ArrayLike:
        """Return the coordinates of one iteration. Replace this by NumPy code that uses ``self.random``.

        Parameters
        ----------
        count : int
            The number of steps in an iteration, times `candidates`.

        Returns
        -------
        array_like of int, shape (count,)
            By default they are uniform and independent.
        """
        return self.random.integers(self.problem.n, size=count, dtype=np.uint32)
