"""Small problems of every kind, made from what the kinds' fields declare."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rcd_dist.problems.catalogue import KINDS
from rcd_dist.problems.kind import ProblemKind

_N = 40  # `auto` picks other solvers for a tiny problem.


def _inputs() -> dict[str, Any]:
    """Return an example of each form of input. The matrix is nonnegative and positive definite."""
    random = np.random.default_rng(0)
    upper = np.triu(random.random((_N, _N)) * (random.random((_N, _N)) < 0.3), 1)
    matrix = upper + upper.T
    X = random.standard_normal((4 * _N, _N))
    return {
        "matrix": matrix + np.diag(1 + matrix.sum(axis=1)),
        "data": (X, np.where(X[:, 0] + random.standard_normal(len(X)) > 0, 1.0, -1.0)),
        "vector": 1.0,
    }


def example_of(kind: type[ProblemKind], given: Mapping[str, object]) -> dict[str, Any]:
    """Return a ``[[problem]]`` table of this kind with the `given` keys, and examples for the others."""
    table: dict[str, Any] = {"kind": kind, "label": kind.name}
    forms, inputs = kind.inputs(), _inputs()
    for key, field in kind.model_fields.items():
        if field.examples:
            table[key] = field.examples[0]
        elif field.is_required() and (key in forms or key == "n"):
            table[key] = inputs[forms[key]] if key in forms else _N
    return table | dict(given)


def built_in_examples() -> list[dict[str, Any]]:
    """Return an example of each kind in the catalogue, and of each other set of tags that a kind can have."""
    matrix = _inputs()["matrix"]
    diagonal = np.diag(matrix.diagonal())
    variants: dict[str, tuple[str, dict[str, Any]]] = {
        "eicp with mixed signs": ("eicp", {"A": np.where(matrix > 0.5, matrix, -matrix)}),
        "eicp with a diagonal B": ("eicp", {"B": diagonal}),
        "eicp with a B": ("eicp", {"A": matrix**2, "B": matrix}),
        "nonsymmetric eicp": ("eicp", {"A": np.triu(matrix) - np.tril(matrix, -1), "symmetrize": "none"}),
        "nonsymmetric eicp with a B": ("eicp", {"B": np.triu(matrix), "symmetrize": "none"}),
        "directed graph": ("eicp", {"A": matrix + np.triu(matrix), "symmetrize": "none"}),
        "nonsymmetric quadratic_eicp": ("quadratic_eicp", {"C": -np.triu(matrix), "symmetrize": "none"}),
        "bounded box_qp": ("box_qp", {"lower": np.zeros(_N), "upper": 0.1}),
        "box_qp with a constraint": ("box_qp", {"lower": 0, "a": 1, "b": 1}),
        "svm_dual with no intercept": ("svm_dual", {"fit_intercept": False}),
        "lasso with an intercept": ("lasso", {"fit_intercept": True}),
    }
    return [
        *(example_of(kind, {"C": -matrix} if name == "quadratic_eicp" else {}) for name, kind in KINDS),
        *(example_of(KINDS[name], keys | {"label": label}) for label, (name, keys) in variants.items()),
    ]
