"""The whole call of `solve` against scikit-learn, skglm, celer, LIBLINEAR and LIBSVM, to one objective."""

import argparse
import warnings
from functools import partial

import celer
import numpy as np
import scipy.sparse as sp
import skglm
from inputs import compact, dense_data, public, text_data
from libsvm.svmutil import svm_train
from measure import print_header, print_machine
from race import Entrant, print_race, print_summary, race
from skglm.datafits import Quadratic
from skglm.penalties import SCAD, MCPenalty
from skglm.solvers import AndersonCD
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

import rcd_dist

GAP, CONCAVE_GAP = 1e-6, 1.01
TOLERANCES = 10 ** -np.arange(0.5, 12, 0.5)
NO_INTERCEPT = {"fit_intercept": False}


def from_libsvm(name):
    X, y = rcd_dist.load_libsvm(public("libsvm", name))
    return compact(X), y


DATA = {
    "400 x 8,000": partial(dense_data, 400, 8000, 0),
    "400 x 8,000, correlated": partial(dense_data, 400, 8000, 0.6, seed=1),
    "8,000 x 300": partial(dense_data, 8000, 300, 0),
    "8,000 x 300, correlated": partial(dense_data, 8000, 300, 0.9, seed=1),
    "Text, 20,000 x 40,000": partial(text_data, 20_000, 40_000, 60),
    "w8a": partial(from_libsvm, "w8a"),
    "mushrooms": partial(from_libsvm, "mushrooms"),
}
SVM_DATA = {
    "2,000 x 50": partial(dense_data, 2000, 50, 0),
    "3,000 x 100, correlated": partial(dense_data, 3000, 100, 0.6, seed=1),
    "1,000 x 200": partial(dense_data, 1000, 200, 0),
    "2,000 x 1,000": partial(dense_data, 2000, 1000, 0),
    "400 x 8,000": partial(dense_data, 400, 8000, 0),
    "heart_scale": partial(from_libsvm, "heart_scale"),
    "mushrooms": partial(from_libsvm, "mushrooms"),
}


def signs(y):
    return np.where(y > y.mean(), 1.0, -1.0)


def lasso(X, y, share):
    """Return the objective, the call that builds our problem, and the peers' fits as functions of tol."""
    X = compact(X, sp.csc_array) if sp.issparse(X) else X
    alpha = share * np.abs(X.T @ y).max() / y.size

    def fit(model, data, tol, **options):
        return model(alpha, tol=tol, **NO_INTERCEPT, **options).fit(data, y).coef_

    fits = [("scikit-learn", "", partial(fit, Lasso, X, max_iter=10**6))]
    if X.shape[0] > X.shape[1]:
        dense = X.toarray(order="F") if sp.issparse(X) else X
        fits.append(("scikit-learn", "Gram", partial(fit, Lasso, dense, max_iter=10**6, precompute=True)))
    fits += [("skglm", "", partial(fit, skglm.Lasso, X)), ("celer", "", partial(fit, celer.Lasso, X))]
    return (
        lambda w: np.mean((y - X @ w) ** 2) / 2 + alpha * np.abs(w).sum(),
        partial(rcd_dist.lasso, X, y, alpha),
        fits,
    )


def logistic(rows, y, share):
    X, y = compact(rows, sp.csc_array) if sp.issparse(rows) else rows, signs(y)
    alpha = share * np.abs(X.T @ y).max() / (2 * y.size)
    C = 1 / (alpha * y.size)

    def by_liblinear(tol):
        options = {"solver": "liblinear", "max_iter": 1000, "random_state": 0} | NO_INTERCEPT
        return LogisticRegression(C=C, l1_ratio=1, tol=tol, **options).fit(rows, y).coef_[0]

    def by_skglm(tol):
        return skglm.SparseLogisticRegression(alpha, tol=tol, **NO_INTERCEPT).fit(X, y).coef_.ravel()

    def by_celer(tol):
        return celer.LogisticRegression(C=C, tol=tol).fit(X, y).coef_.ravel()

    return (
        lambda w: np.mean(np.logaddexp(0, -y * (X @ w))) + alpha * np.abs(w).sum(),
        partial(rcd_dist.logistic, X, y, alpha),
        [("LIBLINEAR", "", by_liblinear), ("skglm", "", by_skglm), ("celer", "", by_celer)],
    )


def compare_concave(labels, kind, X, y, share):
    """These are not convex. skglm must reach its own local minimum, and ours may be only 1% above that."""
    X = compact(X, sp.csc_array) if sp.issparse(X) else X
    alpha, gamma = share * np.abs(X.T @ y).max() / y.size, {"mcp": 3.0, "scad": 3.7}[kind]

    def objective(w):
        t = np.minimum(np.abs(w), gamma * alpha)
        concave = t**2 / gamma if kind == "mcp" else np.maximum(t - alpha, 0) ** 2 / (gamma - 1)
        return np.mean((y - X @ w) ** 2) / 2 + np.sum(alpha * t - concave / 2)

    def fit(tol):
        penalty = {"mcp": MCPenalty, "scad": SCAD}[kind](alpha, gamma)
        solver = AndersonCD(tol=tol, max_iter=500, **NO_INTERCEPT)
        return skglm.GeneralizedLinearEstimator(Quadratic(), penalty, solver).fit(X, y).coef_

    def ours():
        return rcd_dist.solve(getattr(rcd_dist, kind)(X, y, alpha, gamma)).x

    theirs = objective(fit(1e-7 * alpha))
    tol = next((tol for tol in TOLERANCES * alpha if objective(fit(tol)) <= theirs * (1 + GAP)), 1e-7 * alpha)
    peer = Entrant("skglm", "", partial(fit, tol))
    times = race([Entrant("auto", "", ours)], [peer], lambda w: objective(w) <= CONCAVE_GAP * theirs)
    return print_race([*labels, f"{objective(ours()) / theirs:.4f}"], times)


def compare_concaves(kind):
    print_header(
        "Data", "Share of the largest alpha", "Our objective over theirs", "`auto`", "skglm", "Ratio"
    )
    ratios = []
    for name, make in DATA.items():
        X, y = make()
        ratios += [compare_concave([name, share], kind, X, y, share) for share in (0.1, 0.01)]
    return ratios


def svm_dual(X, y):
    y, rows = signs(y), sp.csr_matrix(compact(X))

    def objective(z):
        is_feasible = abs(y @ z) < 1e-9 and z.min() >= 0 and z.max() <= 1
        return np.sum((X.T @ (y * z)) ** 2) / 2 - z.sum() if is_feasible else np.inf

    def by_scikit(data, tol):
        model = SVC(kernel="linear", tol=tol).fit(data, y)
        return np.bincount(model.support_, np.abs(sp.coo_array(model.dual_coef_).data), y.size)

    def by_libsvm(tol):
        model = svm_train(y, rows, f"-t 0 -q -e {tol}")
        return np.bincount(np.array(model.get_sv_indices()) - 1, np.abs(model.get_sv_coef()).ravel(), y.size)

    fits = [("scikit-learn", "", partial(by_scikit, rows.toarray())), ("LIBSVM", "", by_libsvm)]
    fits += [("scikit-learn", "sparse", partial(by_scikit, X))] * sp.issparse(X)
    return objective, partial(rcd_dist.svm_dual, X, y), fits


def compare(labels, objective, build, fits):
    best = objective(rcd_dist.solve(build(), tol=1e-10).x)

    def is_good(x):
        value = objective(x)
        assert value >= best - GAP / 100 * abs(best), "a peer has beaten the reference"
        return value <= best + GAP * abs(best)

    def at_loosest(library, setting, fit):
        tol = next((tol for tol in TOLERANCES if is_good(fit(float(tol)))), TOLERANCES[-1])
        return Entrant(library, setting, partial(fit, float(tol)))

    own = Entrant("auto", "", lambda: rcd_dist.solve(build()).x)
    return print_race(labels, race([own], [at_loosest(*fit) for fit in fits], is_good))


def compare_regressions(kind, peers):
    print_header("Data", "Share of the largest alpha", "`auto`", *peers, "Ratio")
    ratios = []
    for name, make in DATA.items():
        X, y = make()
        ratios += [compare([name, share], *kind(X, y, share)) for share in (0.1, 0.01)]
    return ratios


def compare_svms():
    print_header("Data", "`auto`", "scikit-learn", "LIBSVM", "Ratio")
    return [compare([name], *svm_dual(*make())) for name, make in SVM_DATA.items()]


if __name__ == "__main__":
    tables = {
        "lasso": partial(compare_regressions, lasso, ["scikit-learn", "skglm", "celer"]),
        "logistic": partial(compare_regressions, logistic, ["LIBLINEAR", "skglm", "celer"]),
        "mcp": partial(compare_concaves, "mcp"),
        "scad": partial(compare_concaves, "scad"),
        "svm_dual": compare_svms,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=tables)
    warnings.simplefilter("ignore")
    print_machine()
    with threadpool_limits(1):
        for table in parser.parse_args().tables:
            print(f"\n`{table}`; milliseconds\n")
            print_summary("Ratio", tables[table]())
