"""`auto` against eigensolvers and L-BFGS-B: one thread, one start, and one residual that NumPy checks."""

import argparse
import math
import time
import warnings
from functools import partial

import numpy as np
import primme
import scipy.sparse as sp
from inputs import generated, grid, real
from measure import medians, print_header, print_machine, print_row
from race import Entrant, print_summary, race
from scipy.optimize import Bounds, minimize
from scipy.sparse.linalg import eigsh, lobpcg
from threadpoolctl import threadpool_limits

import rcd_dist

TOLERANCES = (1e-6, 1e-8)
PRIMME_METHODS = {"LOBPCG": "LOBPCG_OrthoBasis", "GD+k": "GD_Olsen_plusK", "JDQMR": "JDQMR_ETol"}
LARGEST_TO_TUNE = 10**6  # A larger matrix gets the peers' best settings on the one before it.
SECONDS_PER_ROW, LEAST_PATIENCE = 1e-4, 3  # for L-BFGS-B and spg, which may never arrive


def regular_graphs():
    for power in (6, 7):
        yield f"n = 10^{power}", generated("random_regular", 10**power), None


def other_graphs():
    for name in ("ca-GrQc", "zenios", "wiki-Vote", "Email-Enron", "luxembourg"):
        yield name, real(name), None
    for power in (5, 6):
        yield f"`power_law`, 10^{power}", generated("power_law", 10**power), None
    yield "grid, 300²", grid(300, 300), None
    yield "grid, 60³", grid(60, 60, 60), None


def pencils():
    for a, b in (("bcsstk06", "bcsstm06"), ("bcsstk06", "bcsstm07")):
        yield f"{a}, {b}", real(a), real(b)
    for name in ("bcsstk01", "bcsstk06", "bcsstk13", "1138_bus"):
        yield name, real(name), None
    n = 10**6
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


def ours(A, B, start, tol, solver="auto", **options):
    """A new problem each time, so that each run pays for its layout."""

    def run(problem):
        return rcd_dist.solve(problem, solver, start=start, tol=tol, trace=False, **options).x

    return Entrant(solver, "", run, lambda: (rcd_dist.EiCP(A, B),))


def eigensolvers(A, start, tol, nu, s):
    """Each is told the eigenvalue's size beforehand, so that it stops at our residual and no later."""

    def by_arpack(ncv):
        return eigsh(A, 1, which="LA", v0=start, ncv=ncv, tol=tol * s / nu, maxiter=10**6)[1]

    def by_lobpcg():
        return lobpcg(A, start[:, None].copy(), tol=tol * s, maxiter=10**5)[1]

    def by_primme(method):
        options = {"v0": start[:, None], "tol": tol, "aNorm": s, "method": f"PRIMME_{method}"}
        return primme.eigsh(A, 1, which="LA", **options)[1]

    return [
        *(Entrant("eigsh", str(ncv), partial(by_arpack, ncv)) for ncv in (5, 8, 12, 20, 40)),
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
    print_header("Matrix", "tol", "`auto`", *peer_names, "Ratio", "With `EiCP(A)`")
    ratios, whole_ratios, before = [], [], {}
    for name, A, B in cases:
        judge, start = Judge(A, B), np.random.default_rng(0).random(A.shape[0])
        (checking,) = medians([partial(rcd_dist.EiCP, A, B)], 3)
        if "eigsh" in peer_names:
            nu = eigsh(A, 1, which="LA", tol=1e-6, ncv=8 if A.shape[0] > LARGEST_TO_TUNE else 20, rng=0)[0][0]
        for tol in TOLERANCES:
            if "eigsh" in peer_names:
                peers, least = eigensolvers(A, start, tol, nu, judge.norm_a + nu), nu * (1 - 1e-6)
                if A.shape[0] > LARGEST_TO_TUNE:
                    peers = [peer for peer in peers if peer.setting == before[tol][peer.name].setting]
            else:
                patience, least = max(SECONDS_PER_ROW * A.shape[0], LEAST_PATIENCE), -math.inf
                run = partial(by_lbfgsb, judge, start, tol, patience=patience)
                peers = [Entrant("L-BFGS-B", str(memory), partial(run, memory)) for memory in (3, 10)]
                peers.append(ours(A, B, start, tol, "spg", timeout=patience / 3, max_iter=10**9))
            times = race([ours(A, B, start, tol)], peers, partial(judge.accepts, tol=tol, least=least))
            before[tol] = times
            best, own = min(times[peer].seconds for peer in peer_names), times["auto"].seconds
            ratios.append(best / own)
            whole_ratios.append(best / (own + checking))
            print_row(name, f"{tol:g}", *times.values(), f"{ratios[-1]:.2f}", f"{whole_ratios[-1]:.2f}")
    print_summary("Ratio", ratios)
    print_summary("With `EiCP(A)`", whole_ratios)


if __name__ == "__main__":
    tables = {
        "regular": ("`random_regular`", regular_graphs(), ["eigsh", "lobpcg", "PRIMME"]),
        "graphs": ("Other graphs", other_graphs(), ["eigsh", "lobpcg", "PRIMME"]),
        "pencils": ("A general B, and mixed signs", pencils(), ["L-BFGS-B", "spg"]),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    chosen = parser.parse_args().tables
    warnings.simplefilter("ignore", UserWarning)
    print_machine()
    with threadpool_limits(1):
        rcd_dist.solve(rcd_dist.EiCP(grid(99, 99) + sp.eye_array(99**2)), "sor")  # It loads the kernels.
        for table in chosen:
            compare(*tables[table])
