"""`auto` against scikit-learn, skglm and LIBSVM, from a SciPy matrix to the same objective."""

import warnings
from functools import partial

import numpy as np
import scipy.sparse as sp
import skglm
from inputs import compact, public
from libsvm.svmutil import svm_train
from measure import print_header, print_machine, print_row
from race import Entrant, race
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

import rcd_dist

ALPHA, GAP = 1e-3, 1e-8
TOLERANCES = 10 ** -np.arange(1, 12, 0.5)


def lasso(X, y):
    def objective(w):
        return np.mean((y - X @ w) ** 2) / 2 + ALPHA * np.abs(w).sum()

    def by_scikit(data, is_gram, tol):
        return (
            Lasso(ALPHA, fit_intercept=False, precompute=is_gram, tol=tol, max_iter=10**6).fit(data, y).coef_
        )

    return objective, [
        ("auto", "", lambda tol: rcd_dist.solve(rcd_dist.lasso(X, y, ALPHA), tol=tol, trace=False).x),
        ("scikit-learn", "sparse", partial(by_scikit, X, False)),
        ("scikit-learn", "dense, Gram", partial(by_scikit, X.toarray(order="F"), True)),
        ("skglm", "", lambda tol: skglm.Lasso(ALPHA, fit_intercept=False, tol=tol).fit(X, y).coef_),
    ]


def logistic(X, y):
    rows = X.tocsr()

    def objective(w):
        return np.mean(np.logaddexp(0, -y * (X @ w))) + ALPHA * np.abs(w).sum()

    def by_scikit(tol):
        options = {"fit_intercept": False, "tol": tol, "max_iter": 1000, "random_state": 0}
        model = LogisticRegression(C=1 / (ALPHA * y.size), l1_ratio=1, solver="liblinear", **options)
        return model.fit(rows, y).coef_[0]

    def by_skglm(tol):
        return skglm.SparseLogisticRegression(ALPHA, fit_intercept=False, tol=tol).fit(X, y).coef_.ravel()

    return objective, [
        ("auto", "", lambda tol: rcd_dist.solve(rcd_dist.logistic(X, y, ALPHA), tol=tol, trace=False).x),
        ("scikit-learn", "liblinear", by_scikit),
        ("skglm", "", by_skglm),
    ]


def svm_dual(X, y):
    rows = X.tocsr()

    def objective(z):
        is_feasible = abs(y @ z) < 1e-9 and z.min() >= 0 and z.max() <= 1
        return np.sum((X.T @ (y * z)) ** 2) / 2 - z.sum() if is_feasible else np.inf

    def by_scikit(data, tol):
        model = SVC(kernel="linear", tol=tol).fit(data, y)
        return np.bincount(model.support_, np.abs(sp.coo_array(model.dual_coef_).data), y.size)

    def by_libsvm(tol):
        model = svm_train(y, sp.csr_matrix(rows), f"-t 0 -q -e {tol}")
        return np.bincount(np.array(model.get_sv_indices()) - 1, np.abs(model.get_sv_coef()).ravel(), y.size)

    return objective, [
        ("auto", "", lambda tol: rcd_dist.solve(rcd_dist.svm_dual(X, y), tol=tol, trace=False).x),
        ("scikit-learn", "sparse", partial(by_scikit, rows)),
        ("scikit-learn", "dense", partial(by_scikit, X.toarray())),
        ("LIBSVM", "", by_libsvm),
    ]


def compare(kind, name):
    X, y = rcd_dist.load_libsvm(public("libsvm", name))
    objective, fits = kind(compact(X, sp.csc_array), np.where(y == y.max(), 1.0, -1.0))
    best = min(objective(fit(1e-9)) for _, _, fit in fits)

    def is_good(x):
        return objective(x) <= best + GAP * abs(best)

    def at_loosest(library, setting, fit):
        tol = next((tol for tol in TOLERANCES if is_good(fit(tol))), TOLERANCES[-1])
        return Entrant(library, setting, partial(fit, float(tol)))

    own, *peers = (at_loosest(*fit) for fit in fits)
    times = race([own], peers, is_good)
    ratio = min(times[peer.name].seconds for peer in peers) / times["auto"].seconds
    cells = (times.get(library, "") for library in ("auto", "scikit-learn", "skglm", "LIBSVM"))
    print_row(f"`{kind.__name__}`", name, *cells, f"{ratio:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_machine()
    print("Milliseconds\n")
    print_header("Problem", "Data", "`auto`", "scikit-learn", "skglm", "LIBSVM", "Ratio")
    with threadpool_limits(1):
        for kind in (lasso, logistic, svm_dual):
            for name in ("heart_scale" if kind is svm_dual else "w8a", "mushrooms"):
                compare(kind, name)
