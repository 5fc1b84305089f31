"""The steps of the solvers for composite problems: minimise f(x) + h(x), optionally subject to a'x = b.

f is smooth, and is described by a `smooth.Model`. h is a separable penalty that includes the bounds on x, and
is described by `proximal.Terms`. The modules share these names:

    columns       the matrix M of f, stored by columns
    image         the product Mx, minus the targets of a regression
    slopes        the derivative of the loss at each entry of `image`
    order         the coordinates or blocks to visit, in order
    starts        the block boundaries: block k is range(starts[k], starts[k + 1])
    working_set   the indices of the coordinates that an operation is restricted to
"""
