"""The steps of the solvers for the symmetric eigenvalue complementarity problem (EiCP).

The problem is to find nu and x >= 0, with sum(x) = 1, such that w = (nu B - A)x >= 0 and w'x = 0. Its
solutions are the stationary points of the Rayleigh quotient x'Ax / x'Bx, which the solvers maximise. The
modules share these symbols:

    Ax, Bx   the products of A and B with x; likewise Ad and Bd for a direction d
    nu       the quotient x'Ax / x'Bx
    shift    the multiple of B that is added to A to keep the quotient positive
    alpha    x'(A + shift B)x
    beta     x'Bx
    scale    diag(B)^(-1/2), or an empty array if B is the identity
    per_s    1 / s, where s = |A| + |nu| |B| in the infinity norms of the scaled matrices

The residual of x is |min(z, scale w / s)| / |z| in the Euclidean norm, where z = x / scale.
"""
