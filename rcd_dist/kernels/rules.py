"""A user's rules inside the loops of 1-CD and 2-CD: which candidate to take, and how far to step.

Each loop takes `rules` and `relay` as its last two arguments. Where one is None, numba drops the code for it.
So the built-in methods run the same loop as a user's, and pay nothing for that.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
from numba.extending import overload

from rcd_dist.kernels.runtime.arrays import Bytes
from rcd_dist.kernels.runtime.jit import OPTIONS, Function, inline
from rcd_dist.kernels.runtime.relay import RELAY
from rcd_dist.kernels.runtime.user_functions import extensible_kernel, hook, user_function

Candidate = TypeVar("Candidate")
RULE_NAMES = None, "score", "step"  # by the value of `Rules.running`
_NO_RULE, _SCORE, _STEP = range(3)


class Move(NamedTuple):
    """What a rule knows of one possible step. A step of t raises x_i by t.

    In 2-CD it changes x_j too, so that the constraint still holds. On the simplex, x_j falls by t.

    Attributes
    ----------
    i, j : int
        The coordinates. In 1-CD, j is i.
    x_i, x_j : float
        Their values before the step.
    slope : float
        The objective's derivative with respect to t. At a kink of the l1 term it is the subgradient nearest
        to 0. It leaves out a `CustomPenalty`, whose derivative is unknown.
    smooth_slope : float
        The same without the penalty, for a proximal step of your own.
    curvature : float
        The objective's second derivative on the EiCP. On a composite problem it is the upper bound that
        `exact` uses, which is the second derivative itself if f is quadratic and convex. For a pair that
        cannot descend, it is the paper's Lipschitz constant, which is quicker to find.
    low, high : float
        The least and the greatest t that keep x feasible.
    exact : float
        The step that the built-in method takes by default.
    model : float
        The step of the paper, which is that of ``step="paper"``. In 1-CD it equals `exact`.

    Examples
    --------
    A rule is a plain function, so it can be tried on a move that you make up:

    >>> from rcd_dist.plugin import Move
    >>> def step(move, data):
    ...     return -move.slope / move.curvature
    >>> step(Move(slope=-3.0, curvature=2.0), None)
    1.5
    """

    i: int = 0
    j: int = 0
    x_i: float = 0.0
    x_j: float = 0.0
    slope: float = 0.0
    smooth_slope: float = 0.0
    curvature: float = 0.0
    low: float = 0.0
    high: float = 0.0
    exact: float = 0.0
    model: float = 0.0


MOVE = numba.typeof(Move())


class Rules(NamedTuple):
    """The arguments of the rules. The functions themselves are on a subclass, from `with_functions`."""

    candidates: int
    data: Any
    running: Bytes  # Its one entry tells which rule is running, as compiled code leaves no traceback.


class NotANumberError(Exception):
    """A rule has returned NaN for a move that is finite."""


def _score(rules: Any, move: Any) -> Any:
    if (code := user_function(rules, "score")) is None:
        return lambda rules, move: 0.0
    return lambda rules, move: float(code(move, rules.data))


def _step(rules: Any, move: Any) -> Any:
    if (code := user_function(rules, "step")) is None:
        return lambda rules, move: move.exact
    return lambda rules, move: float(code(move, rules.data))


def _has_score(rules: Any) -> Any:
    answer = user_function(rules, "score") is not None
    return lambda rules: answer


_users_score: Callable[[Rules, Move], float] = hook(_score)
_users_step: Callable[[Rules, Move], float] = hook(_step)
_is_scored: Callable[[Rules], bool] = hook(_has_score)


@inline
def _checked(rules: Rules, value: float, move: Move) -> float:
    # If the move itself is not finite, the run has diverged, and the rule is not to blame.
    if math.isnan(value) and math.isfinite(move.slope + move.exact):
        raise NotANumberError
    rules.running[0] = _NO_RULE
    return value


@inline
def keep_best(
    rules: Rules, best: tuple[int, float, Candidate], candidate: Candidate, move: Move
) -> tuple[int, float, Candidate]:
    """Score a candidate, and return the new `best`. Of equal scores, the first wins.

    `best` holds how many candidates the step still waits for, the highest score so far, and its candidate.
    That number is 0 once the step is due, and before the first candidate.
    """
    if not _is_scored(rules):
        return 0, 0.0, candidate
    awaited, highest, chosen = best
    rules.running[0] = _SCORE
    score = _checked(rules, _users_score(rules, move), move)
    if not awaited:
        return rules.candidates - 1, score, candidate
    return (awaited - 1, score, candidate) if score > highest else (awaited - 1, highest, chosen)


@inline
def rule_step(rules: Rules, move: Move) -> float:
    """Return the user's step, clipped to the feasible range. NaN stays NaN."""
    rules.running[0] = _STEP
    t = _checked(rules, _users_step(rules, move), move)
    return move.low if t < move.low else move.high if t > move.high else t


def step_kernel(*argument_types: Any) -> Callable[[Function], Function]:
    """Like `extensible_kernel`, for a loop whose arguments are these, and then `rules` and `relay`."""

    def decorate(function: Function) -> Function:
        alone: Any = extensible_kernel(*argument_types, numba.none, numba.none)(function)
        shared = extensible_kernel(*argument_types, numba.none, RELAY)(function)

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            if arguments[-2] is not None:
                return alone.specialised(*arguments)
            return (alone if arguments[-1] is None else shared)(*arguments)

        overload(call, jit_options={"forceinline": True, **OPTIONS}, strict=False)(lambda *_: function)
        return cast(Function, call)

    return decorate
