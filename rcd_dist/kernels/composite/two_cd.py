"""2-CD on a composite problem with a constraint a'x = b.

A step on the coordinates or blocks i and j is the d, zero elsewhere, that solves equation (19) of the paper:

    minimise g'd + (L_ij / 2) ‖d‖² + h(x + d)   subject to a'd = 0.

Here g is the gradient of f, and L_ij = P_i + P_j is a Lipschitz constant of g on the pair. The rules `LOCAL`
and `EXACT` replace L_ij by a smaller curvature.
"""

import math

from rcd_dist.kernels.composite.curvature import entries_of_hessian_entry, hessian_entry
from rcd_dist.kernels.composite.moves import NO_PAIR, new_x, pair_by_rules, steps_to_bounds
from rcd_dist.kernels.composite.proximal import TERMS, Terms, constrained_prox, prox
from rcd_dist.kernels.composite.smooth import (
    MODEL,
    Model,
    entries_of_partial,
    gains_by_prefetching,
    move,
    next_turn,
    partial,
    prefetch_columns,
)
from rcd_dist.kernels.linalg.vectors import entry
from rcd_dist.kernels.rules import Rules, step_kernel
from rcd_dist.kernels.runtime.arrays import (
    INDICES,
    INTEGER,
    OFFSETS,
    ONE,
    TABLE,
    VECTOR,
    Indices,
    Offsets,
    Vector,
    unsigned,
)
from rcd_dist.kernels.runtime.jit import inline
from rcd_dist.kernels.runtime.relay import GAVE_UP, Progress, Relay
from rcd_dist.kernels.step_rules import EXACT, LOCAL, PAPER, block_norm

# Where f is flat or concave along a pair, this fraction of the Lipschitz constant is used as its curvature.
_FLAT = 1e-9


@inline
def _minimise_with_kinks(
    slope: float, K: float, first: tuple[float, float], second: tuple[float, float]
) -> float:
    """Return the t that minimises slope t + K t² / 2 + w1 |t - k1| + w2 |t - k2|. Each kink is (k, w)."""
    (k1, w1), (k2, w2) = (first, second) if first[0] <= second[0] else (second, first)
    before, between, after = (w1 + w2 - slope) / K, (w2 - w1 - slope) / K, -(w1 + w2 + slope) / K
    return min(before, max(k1, min(between, max(k2, after))))


@inline
def _pair_step(
    model: Model,
    terms: Terms,
    x: Vector,
    i: int,
    j: int,
    g_i: float,
    g_j: float,
    P: Vector,
    diagonal: Vector,
    rule: int,
) -> tuple[float, float, float, int]:
    """Return the new x_i and x_j, the curvature per squared change of x_i, and the matrix entries read."""
    x_i, x_j, a_i, a_j, L, entries = x[i], x[j], entry(terms.a, i), entry(terms.a, j), P[i] + P[j], 0
    # A coordinate with a zero coefficient is free of the constraint, and takes a 1-CD step. One with a
    # nonzero coefficient then cannot move.
    if a_i == 0.0 or a_j == 0.0:
        if rule != PAPER:
            L = max(block_norm(diagonal[i], hessian_entry(model, i, j), diagonal[j], 1.0), _FLAT * L)
            entries = entries_of_hessian_entry(model, i, j)
        if rule == EXACT and a_i != a_j:
            free = j if a_i else i
            L = max(diagonal[free], _FLAT * P[free])
        new_i = x_i if a_i else prox(terms, x_i - g_i / L, 1.0 / L, i)
        new_j = x_j if a_j else prox(terms, x_j - g_j / L, 1.0 / L, j)
        return new_i, new_j, L, entries
    largest = max(abs(a_i), abs(a_j))
    e_i, e_j = a_j / largest, -a_i / largest  # The step is t e, which keeps a'x unchanged.
    span_i, span_j = steps_to_bounds(terms, x_i, e_i, i), steps_to_bounds(terms, x_j, e_j, j)
    low, high = max(min(span_i), min(span_j)), min(max(span_i), max(span_j))
    kink_i = -x_i / e_i, entry(terms.l1, i) * abs(e_i)
    kink_j = -x_j / e_j, entry(terms.l1, j) * abs(e_j)
    slope, norm_squared = g_i * e_i + g_j * e_j, e_i * e_i + e_j * e_j
    K = L * norm_squared
    t = min(max(_minimise_with_kinks(slope, K, kink_i, kink_j), low), high)
    if t == 0.0:  # The step is then 0 for any curvature, so skip the Hessian entry.
        return x_i, x_j, K / (e_i * e_i), entries
    if rule != PAPER:
        h_ij, entries = hessian_entry(model, i, j), entries_of_hessian_entry(model, i, j)
        if rule == LOCAL:
            K = block_norm(diagonal[i], h_ij, diagonal[j], norm_squared)
        else:
            K = e_i * e_i * diagonal[i] + 2.0 * e_i * e_j * h_ij + e_j * e_j * diagonal[j]
        K = max(K, _FLAT * (e_i * e_i * P[i] + e_j * e_j * P[j]))
        t = min(max(_minimise_with_kinks(slope, K, kink_i, kink_j), low), high)
    if not math.isfinite(t + slope):
        t = math.nan  # The run has diverged, and must not look feasible.
    new_i, new_j = new_x(terms, x_i, e_i, t, span_i, i), new_x(terms, x_j, e_j, t, span_j, j)
    return new_i, new_j, K / (e_i * e_i), entries


@step_kernel(MODEL, TERMS, VECTOR, VECTOR, VECTOR, INDICES, VECTOR, VECTOR, INTEGER)
def scalar_pair_steps(
    model: Model,
    terms: Terms,
    x: Vector,
    image: Vector,
    slopes: Vector,
    order: Indices,
    P: Vector,
    diagonal: Vector,
    rule: int,
    rules: Rules | None,
    relay: Relay | None,
) -> Progress:
    """Take a step on each pair (order[2k], order[2k + 1]), in closed form.

    diagonal[i] is `hessian_entry(model, i, i)`, and `rule` is one of those in `step_rules`. Return the number
    of coordinates, 0, and the number of matrix entries read.
    """
    should_prefetch, entries = relay is None and gains_by_prefetching(model, x, image), 0
    used, stop, best = 0, 0, (0, 0.0, NO_PAIR)
    while used + 1 < order.size:
        if relay is not None and used == stop:
            used, stop, _, entries = next_turn(relay, used, 0.0, entries, model, x, slopes, order, P)
            if used == GAVE_UP:
                break
        if should_prefetch:
            prefetch_columns(model, slopes, order, used)
            prefetch_columns(model, slopes, order, used + 1)
        i, j, used = unsigned(order[unsigned(used)]), unsigned(order[unsigned(used + 1)]), used + 2
        g_i, g_j = partial(model, x, i, image, slopes, False), partial(model, x, j, image, slopes, False)
        new_i, new_j, K, read = _pair_step(model, terms, x, i, j, g_i, g_j, P, diagonal, rule)
        entries += entries_of_partial(model, i) + entries_of_partial(model, j) + read
        if rules is not None:
            paper = _pair_step(model, terms, x, i, j, g_i, g_j, P, diagonal, PAPER)
            pair = (i, x[i], g_i, new_i, paper[0]), (j, x[j], g_j, new_j, paper[1]), K
            best, new_i, new_j = pair_by_rules(rules, terms, best, pair)
            if best[0]:
                continue
            i, j = best[2][0][0], best[2][1][0]
        entries += move(model, x, i, new_i, image, slopes)[1]
        entries += move(model, x, j, new_j, image, slopes)[1]
    return used, 0.0, entries


@step_kernel(MODEL, TERMS, VECTOR, VECTOR, VECTOR, INDICES, VECTOR, OFFSETS, INDICES, TABLE, TABLE)
def block_pair_steps(
    model: Model,
    terms: Terms,
    x: Vector,
    image: Vector,
    slopes: Vector,
    order: Indices,
    P: Vector,
    starts: Offsets,
    working_set: Indices,
    scratch: Vector,
    ramps: Vector,
    rules: Rules | None,
    relay: None,
) -> int:
    """Take a step on each pair of blocks (order[2k], order[2k + 1]), in time linear in their sizes.

    A block that is paired with itself moves alone. `working_set` and the four rows of `scratch` need room
    for the coordinates of two blocks, and `ramps` needs two rows for each of those coordinates.
    `rules` need blocks of one coordinate. Return the number of matrix entries read.
    """
    g, v, values, step_length = scratch[0], scratch[1], scratch[2], scratch[3][:1]
    entries, best = 0, (0, 0.0, NO_PAIR)
    for position in range(0, order.size - 1, 2):
        first, second = order[position], order[position + 1]
        step_length[0], count, b = 1.0 / (P[first] + P[second]), 0, 0.0
        for side in range(1 if first == second else 2):
            block = second if side else first
            for i in range(starts[block], starts[block + ONE]):
                g[count] = partial(model, x, i, image, slopes, False)
                working_set[count], v[count] = i, x[i] - g[count] * step_length[0]
                b += entry(terms.a, i) * x[i]
                entries += entries_of_partial(model, i)
                count += 1
        constrained_prox(terms, working_set[:count], v[:count], step_length, b, values[:count], ramps)
        if rules is not None:
            i, j = unsigned(first), unsigned(second)
            ratio = entry(terms.a, i) / entry(terms.a, j) if entry(terms.a, j) else 0.0
            K = (1.0 + ratio * ratio) / step_length[0]
            pair = (i, x[i], g[0], values[0], values[0]), (j, x[j], g[1], values[1], values[1]), K
            best, values[0], values[1] = pair_by_rules(rules, terms, best, pair)
            if best[0]:
                continue
            working_set[0], working_set[1] = best[2][0][0], best[2][1][0]
        for k in range(count):
            entries += move(model, x, unsigned(working_set[k]), values[k], image, slopes)[1]
    return entries
