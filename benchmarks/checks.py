"""What the check of the objective adds to a whole call of `solve`, with its defaults."""

from functools import partial
from unittest import mock

import scipy.sparse as sp
from inputs import compact, generated, public
from measure import in_turn, print_header, print_machine, print_row, seconds

import rcd_dist
from rcd_dist.problems.base import Assessment

ALPHA, SECONDS_FOR_REPEATS = 1e-3, 10


def compare(name, data, make):
    def solve(assess):
        rcd_dist.Composite.assess = assess
        return rcd_dist.solve(make())

    checked, unchecked = partial(solve, rcd_dist.Composite.assess), partial(solve, lambda *_: Assessment())
    with mock.patch.object(rcd_dist.Composite, "assess"):  # This puts the real one back afterwards.
        checked()
        repeats = min(max(int(SECONDS_FOR_REPEATS / 2 / seconds(checked)), 7), 301)
        with_check, without = in_turn(checked, unchecked, repeats)
    print_row(f"`{name}`", data, f"{1e3 * without:.3g}", f"{with_check / without - 1:+.1%}")


if __name__ == "__main__":
    print_machine()
    print_header("Problem", "Data", "Milliseconds without", "The check adds")
    for kind in ("lasso", "logistic", "svm_dual"):
        for name in ("heart_scale" if kind == "svm_dual" else "w8a", "mushrooms"):
            X, y = rcd_dist.load_libsvm(public("libsvm", name))
            settings = () if kind == "svm_dual" else (ALPHA,)
            compare(kind, name, partial(getattr(rcd_dist, kind), compact(X, sp.csc_array), y, *settings))
    for name in ("random_spd", "random_indefinite"):
        compare(
            "box_qp", f"`{name}`, n = 10,000", partial(rcd_dist.box_qp, generated(name, 10**4), -1, -1, 1)
        )
