"""The base classes for solvers that call another library or program."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.solvers.base import CALLBACK, RESTART, Solver


class WrappedSolver(Solver):
    """A solver whose loop is in a library. The driver calls its method `run`, and never `advance`.

    The library's state cannot be saved, so its runs have no checkpoints.
    """

    reported_x: Vector  # A copy of the library's latest point. The library may be working in `x` itself.

    @abstractmethod
    def run(self, argument: Any, /) -> ArrayLike | None:
        """Call the library."""

    def advance(self) -> None:
        raise NotImplementedError("a wrapped library cannot do a single iteration")

    def solution(self) -> Vector:
        return self.reported_x


class CallbackSolver(WrappedSolver):
    """The base class for a library that has its own loop, and calls a function after each iteration.

    A subclass needs a `name` and the method `run`. Its time is that of `run`, without the time inside the
    callback, where the driver applies the stop rules and samples the trace. The constructor is not timed.
    The attributes are those of `Solver`, but `x` stays the start point unless you change it.

    Parameters
    ----------
    start, settings, random
        As for `Solver`.

    See Also
    --------
    RestartSolver : For a library or program that has no callback.

    Examples
    --------
    >>> import scipy.optimize
    >>> import rcd_dist
    >>> from rcd_dist.plugin import CallbackSolver
    >>> class Bfgs(CallbackSolver):
    ...     name = "bfgs"
    ...
    ...     def run(self, callback):
    ...         def fun(x):
    ...             point = self.problem.at(x)
    ...             return point.objective(), point.gradient()
    ...
    ...         scipy.optimize.minimize(fun, self.x, jac=True, method="BFGS", tol=0, callback=callback)
    >>> result = rcd_dist.solve(rcd_dist.box_qp([[2, 1], [1, 2]], c=[-4, -5]), Bfgs)
    >>> result.status, result.x.round(3).tolist()
    ('converged', [1.0, 2.0])
    """

    calling_convention = CALLBACK

    @abstractmethod
    def run(self, callback: Callable[..., None]) -> ArrayLike | None:
        """Call the library once, from the start point `x`, with its own stop rules turned off.

        Parameters
        ----------
        callback : callable
            Have the library call ``callback(x)`` after each iteration. In place of x it takes an object with
            the attribute ``x``, and it ignores further arguments. It raises an exception to end the run.

        Returns
        -------
        array_like or None
            If the library ends by itself, its last point. With None, the last reported point is used.
        """


class RestartSolver(WrappedSolver):
    """The base class for a library or program that has no callback, but takes a number of iterations.

    A subclass needs a `name` and the method `run`. The driver calls it with more and more iterations, until
    a stop rule is met. Each call gives one sample of the trace, whose time is that of this call alone. The
    constructor is not timed. The attributes are those of `Solver`, and `x` and `random` are reset before
    every call.

    Parameters
    ----------
    start, settings, random
        As for `Solver`.

    See Also
    --------
    CallbackSolver : For a library that has a callback, and so needs only one call.

    Examples
    --------
    >>> import scipy.sparse.linalg
    >>> import rcd_dist
    >>> from rcd_dist.plugin import RestartSolver
    >>> class Minres(RestartSolver):
    ...     name = "minres"
    ...
    ...     def run(self, iterations):
    ...         Q, c = self.problem.smooth.to_scipy()
    ...         return scipy.sparse.linalg.minres(Q, -c, self.x, rtol=0, maxiter=iterations)[0]
    >>> result = rcd_dist.solve(rcd_dist.box_qp([[2, 1], [1, 2]], c=[-4, -5]), Minres)
    >>> result.status, result.trace.iteration, result.x.round(3).tolist()
    ('converged', [0, 1, 2], [1.0, 2.0])
    """

    calling_convention = RESTART

    @abstractmethod
    def run(self, iterations: int) -> ArrayLike:
        """Call the library from the start point `x`, with its own stop rules turned off.

        Parameters
        ----------
        iterations : int
            How many iterations it is to do, at least 1.

        Returns
        -------
        array_like
            The point that it has reached.
        """
