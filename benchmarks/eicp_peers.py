"""The whole call `solve(EiCP(A))` against eigensolvers and L-BFGS-B, to one residual that NumPy checks."""

import argparse
import math
import time
import warnings
from functools import partial

import numpy as np
import primme
import scipy.sparse as sp
from inputs import compact, generated, grid, real
from measure import print_header, print_machine
from race import Entrant, Finish, print_race, print_summary, race
from scipy.optimize import Bounds, minimize
from scipy.sparse.linalg import LinearOperator, eigsh, lobpcg
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import rcd_dist

TOLERANCES = (1e-6, 1e-8)
PRIMME_METHODS = {"LOBPCG": "LOBPCG_OrthoBasis", "GD+k": "GD_Olsen_plusK", "JDQMR": "JDQMR_ETol"}
MOST_ENTRIES_TO_TUNE = 2 * 10**7  # A larger matrix meets the best settings from the one before it.
FAR_BEHIND = 2  # A peer that took this many times as long as the best there is left out.
SECONDS_PER_ROW, LEAST_PATIENCE = 1e-4, 3  # for L-BFGS-B and spg, which may never arrive


def graphs():
    for name in ("zenios", "ca-GrQc", "wiki-Vote", "PGPgiantcompo", "Email-Enron"):
        yield name, real(name), None
    for name in ("de2010", "luxembourg", "fe_4elt2", "cti"):
        yield name, real(name), None
    yield "Grid, 300²", grid(300, 300), None
    yield "Grid, 60³", grid(60, 60, 60), None
    yield "`power_law`, n = 10^6", generated("power_law", 10**6), None
    for p, powers in ((10, (4, 5, 6, 7)), (100, (4, 5, 6))):
        for power in powers:
            yield f"{p} a row, n = 10^{power}", generated("random_regular", 10**power, p=p), None


def small():
    for name in ("karate", "jagmesh7"):
        yield name, real(name), None
    for n in (100, 800, 3000):
        yield f"10 a row, n = {n:,}", generated("random_regular", n), None


def dense():
    random = np.random.default_rng(0)
    M, points = random.random((2000, 2000)), random.random((2000, 3))
    yield "Uniform entries", M + M.T, None
    yield "Uniform entries, as CSR", compact(M + M.T), None
    yield "Gaussian kernel", np.exp(-30 * cdist(points, points, "sqeuclidean")), None


def pencils():
    for a, b in (("bcsstk06", "bcsstm06"), ("bcsstk06", "bcsstm07")):
        yield f"{a}, {b}", real(a), real(b)
    for name in ("bcsstk01", "bcsstk06", "bcsstk13", "1138_bus"):
        yield name, real(name), None
    n = 10**5
    B = generated("random_spd", n, seed=1)
    yield "`random_regular`, `random_spd`", generated("random_regular", n), B
    yield "`random_indefinite`", generated("random_indefinite", n), None
    yield "`random_indefinite`, `random_spd`", generated("random_indefinite", n), B


class Judge:
    """The residual of docs/problems.md, in the variables z in which B has a unit diagonal."""

    def __init__(self, A, B):
        self.scale = np.ones(A.shape[0]) if B is None else B.diagonal() ** -0.5
        D = sp.diags_array(self.scale)
        self.A, self.B = (A, None) if B is None else (D @ A @ D, D @ B @ D)
        self.norm_a = abs(self.A).sum(axis=1).max()
        self.norm_b = 1 if B is None else abs(self.B).sum(axis=1).max()

    def at(self, z):
        """The eigenvalue, the residual, and (nu B - A)z / z'Bz."""
        Az, Bz = self.A @ z, z if self.B is None else self.B @ z
        nu = z @ Az / (beta := z @ Bz)
        w, s = nu * Bz - Az, self.norm_a + abs(nu) * self.norm_b
        return nu, np.linalg.norm(np.minimum(z, w / s)) / np.linalg.norm(z), w / beta

    def accepts(self, x, tol, least):
        nu, residual, _ = self.at(np.abs(np.ravel(x)) / self.scale)
        return residual <= tol and nu >= least


def ours(A, B, tol, solver="auto", **options):
    return Entrant(solver, "", lambda: rcd_dist.solve(rcd_dist.EiCP(A, B), solver, tol=tol, **options).x)


def eigensolvers(A, start, tol, nu, s, products):
    """Each is told the eigenvalue's size beforehand, so that it stops at our residual and no later."""

    def by_arpack(ncv):
        return eigsh(A, 1, which="LA", v0=start, ncv=ncv, tol=tol * s / nu, maxiter=10**6)[1]

    def by_lobpcg():
        return lobpcg(A, start[:, None].copy(), tol=tol * s, maxiter=10**5)[1]

    def by_primme(method):
        options = {"v0": start[:, None], "tol": tol, "aNorm": s, "method": f"PRIMME_{method}"}
        return primme.eigsh(A, 1, which="LA", **options)[1]

    sizes = (
        (12, 20, 40) if products > 100 else (4, 5, 6, 8, 12, 20)
    )  # A small basis suits only a quick solve.
    return [
        *(Entrant("eigsh", str(ncv), partial(by_arpack, ncv)) for ncv in sizes),
        Entrant("lobpcg", "", by_lobpcg),
        *(Entrant("PRIMME", name, partial(by_primme, method)) for name, method in PRIMME_METHODS.items()),
    ]


def by_lbfgsb(judge, start, tol, memory, patience):
    """It minimises -nu on the orthant, and starts anew wherever its line search gives up."""
    deadline, z, before = time.perf_counter() + patience, start / judge.scale, None

    def objective(z):
        nu, residual, slope = judge.at(z)
        if residual <= tol or time.perf_counter() > deadline:
            raise StopIteration(z.copy())
        return -nu / judge.norm_a, slope * (2 / judge.norm_a)

    options = {"maxcor": memory, "ftol": 0, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9}
    try:
        while not np.array_equal(z, before):
            before, unit = z, z / np.linalg.norm(z)
            z = minimize(objective, unit, jac=True, method="L-BFGS-B", bounds=Bounds(0), options=options).x
    except StopIteration as end:
        z = end.value
    return z * judge.scale


def compare(title, cases, peer_names):
    print(f"\n{title}; milliseconds\n")
    print_header("Matrix", "tol", "`auto`", *peer_names, "Ratio")
    ratios, before = {tol: [] for tol in TOLERANCES}, {}
    for name, A, B in cases:
        judge, start = Judge(A, B), np.random.default_rng(0).random(A.shape[0])  # That is our default start.
        if "eigsh" in peer_names:
            nu, products = largest_eigenvalue(A, start)
        for tol in TOLERANCES:
            if "eigsh" in peer_names:
                peers, least = eigensolvers(A, start, tol, nu, judge.norm_a + nu, products), nu * (1 - 1e-6)
                if A.size > MOST_ENTRIES_TO_TUNE:
                    peers = promising(peers, before[tol])
            else:
                patience, least = max(SECONDS_PER_ROW * A.shape[0], LEAST_PATIENCE), -math.inf
                run = partial(by_lbfgsb, judge, start, tol, patience=patience)
                peers = [Entrant("L-BFGS-B", str(memory), partial(run, memory)) for memory in (3, 10)]
                peers.append(ours(A, B, tol, "spg", timeout=patience / 3, max_iter=10**9))
            times = race([ours(A, B, tol)], peers, partial(judge.accepts, tol=tol, least=least))
            before[tol] = times
            shown = {own: times.get(own, Finish(math.nan)) for own in ("auto", *peer_names)}
            ratios[tol].append(print_race([name, f"{tol:g}"], shown))
    for tol, own in ratios.items():
        print_summary(f"Ratio at {tol:g}", own)


def largest_eigenvalue(A, start):
    """By ARPACK, with the number of products that it took."""
    calls = []
    operator = LinearOperator(A.shape, lambda x: (calls.append(1), A @ x)[1], dtype=float)
    ncv = 8 if A.size > MOST_ENTRIES_TO_TUNE else 20
    return eigsh(operator, 1, which="LA", tol=1e-6, ncv=ncv, v0=start)[0][0], len(calls)


def promising(peers, before):
    lead = min(finish.seconds for name, finish in before.items() if name != "auto")
    near = {(name, finish.setting) for name, finish in before.items() if finish.seconds < FAR_BEHIND * lead}
    return [peer for peer in peers if (peer.name, peer.setting) in near]


if __name__ == "__main__":
    eigensolver_names = ["eigsh", "lobpcg", "PRIMME"]
    tables = {
        "graphs": ("Graphs and meshes", graphs(), eigensolver_names),
        "small": ("Small graphs", small(), eigensolver_names),
        "dense": ("Dense matrices, 2,000 x 2,000", dense(), eigensolver_names),
        "pencils": ("A general B, and mixed signs", pencils(), ["L-BFGS-B", "spg"]),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    chosen = parser.parse_args().tables
    warnings.simplefilter("ignore", UserWarning)
    print_machine()
    with threadpool_limits(1):
        for table in chosen:
            compare(*tables[table])
