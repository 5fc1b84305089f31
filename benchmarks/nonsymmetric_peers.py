"""The whole call `solve(EiCP(A, symmetrize="none"))` against ARPACK on digraphs, and on mixed signs."""

import argparse
from functools import partial

import numpy as np
import scipy.sparse as sp
from inputs import compact, generated, grid, public
from measure import print_header, print_machine, print_row
from race import Entrant, print_race, print_summary, race
from scipy.sparse.linalg import ArpackNoConvergence, eigs
from threadpoolctl import threadpool_limits

import rcd_dist

TOLERANCES = (1e-6, 1e-8)
SIZES = (4, 5, 6, 8, 10, 12, 20)
LARGE = 2 * 10**7  # entries; such a matrix meets only the small bases, which win from n = 10^5 on


def uniform(n, degree, seed=0):
    """Each edge joins two nodes that are drawn uniformly."""
    ends = np.random.default_rng(seed).integers(n, size=(2, int(degree * n)), dtype=np.int32)
    return compact(sp.csr_array((np.ones(ends.shape[1], bool), ends), (n, n)))


def with_hubs(n, degree):
    """Both ends of an edge are drawn by a power law, so that hubs point to hubs."""
    random = np.random.default_rng(0)
    ends = random.permutation(n).astype(np.int32)[(n * random.random((2, degree * n)) ** 2.5).astype(int)]
    return compact(sp.csr_array((np.ones(degree * n, bool), ends), (n, n)))


def graphs():
    yield "wiki-Vote", compact(rcd_dist.load_matrix(public("edges", "wiki-Vote.txt"), symmetrize="none"))
    for power in (4, 5, 6, 7):
        yield f"10 a row, n = 10^{power}", generated("random_nonsymmetric", 10**power, negative=0)
    for power in (4, 5, 6):
        yield f"Hubs, n = 10^{power}", with_hubs(10**power, 10)
    for power in (5, 6):
        yield f"3 a row on average, n = 10^{power}", uniform(10**power, 3)


def slow_graphs():
    parts = [uniform(30_000, 5, seed) for seed in range(5)]
    yield "Period 2", compact(sp.block_array([[None, parts[0]], [parts[1], None]]))
    yield (
        "Period 3",
        compact(sp.block_array([[None, parts[0], None], [None, None, parts[1]], [parts[2], None, None]])),
    )
    yield "Five communities", compact(sp.block_diag(parts) + uniform(150_000, 0.05))
    yield "1.5 a row on average", uniform(10**5, 1.5)
    for sides in ((200, 200), (40, 40, 40)):
        mesh = grid(*sides)
        mesh.data = np.random.default_rng(0).random(mesh.nnz)
        yield f"Grid with random weights, {len(sides)} dimensions", mesh


def compare(title, cases):
    print(f"\n{title}; milliseconds\n")
    print_header("Matrix", "tol", "`auto`", "`eigs`", "Ratio")
    ratios = {tol: [] for tol in TOLERANCES}
    for name, A in cases:
        start, norm = np.random.default_rng(0).random(A.shape[0]), A.sum(axis=1).max()  # our default start
        radius = eigs(A, 1, which="LR", v0=start, tol=1e-7, ncv=6 if A.nnz > LARGE else 20)[0][0].real
        for tol in TOLERANCES:
            ours = Entrant("auto", "", partial(by_auto, A, tol))
            # ARPACK is told the eigenvalue's size beforehand, so that it stops at our residual and no later.
            run = partial(by_arpack, A, start, tol * (norm + radius) / radius)
            peers = [
                Entrant("eigs", str(ncv), partial(run, ncv)) for ncv in SIZES[: 3 if A.nnz > LARGE else None]
            ]
            times = race([ours], peers, partial(is_perron_vector, A, norm, radius, tol))
            ratios[tol].append(print_race([name, f"{tol:g}"], times))
    for tol, own in ratios.items():
        print_summary(f"Ratio at {tol:g}", own)


def by_auto(A, tol):
    return rcd_dist.solve(rcd_dist.EiCP(A, symmetrize="none"), tol=tol).x


def by_arpack(A, start, tol, ncv):
    try:
        return np.abs(eigs(A, 1, which="LR", v0=start, ncv=ncv, tol=tol, maxiter=300)[1][:, 0])
    except ArpackNoConvergence:
        return start


def is_perron_vector(A, norm, radius, tol, x):
    nu = x @ (Ax := A @ x) / (x @ x)
    residual = np.linalg.norm(np.minimum(x, (nu * x - Ax) / (norm + nu))) / np.linalg.norm(x)
    return residual <= tol and abs(nu - radius) <= 1e-3 * radius


def mixed_signs(seeds=3, timeout=60):
    print(f"\n`random_nonsymmetric` at tol = 1e-8, {seeds} matrices each, at most {timeout} s\n")
    print_header("Negative", "n", "p", "Solved", "Of those at a vertex", "Median seconds")
    cases = [(0.25, 6, 10), (0.4, 6, 10), (0.45, 6, 10), (0.45, 5, 30)]
    for negative, power, p in [*cases, (0.5, 4, 10), (0.5, 5, 10), (0.5, 6, 10), (0.5, 4, 30), (0.5, 5, 30)]:
        matrices = (
            generated("random_nonsymmetric", 10**power, p=p, negative=negative, seed=k) for k in range(seeds)
        )
        results = [
            rcd_dist.solve(rcd_dist.EiCP(A, symmetrize="none"), tol=1e-8, timeout=timeout) for A in matrices
        ]
        vertices = sum(own.solved and np.count_nonzero(own.x) == 1 for own in results)
        seconds = np.median([own.solve_seconds for own in results])
        print_row(negative, f"10^{power}", p, sum(own.solved for own in results), vertices, f"{seconds:.3g}")


if __name__ == "__main__":
    tables = {
        "graphs": partial(compare, "Directed graphs", graphs()),
        "slow": partial(compare, "Graphs on which power steps are slow", slow_graphs()),
        "signs": mixed_signs,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    chosen = parser.parse_args().tables
    print_machine()
    with threadpool_limits(1):
        for table in chosen:
            tables[table]()
