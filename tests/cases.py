"""Problems and workflows that several test files share."""

from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from rcd_dist.matrices.generators import RandomRegular
from rcd_dist.problems.sparse import to_scipy

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "data" / "examples"

# Every method that fits any EiCP and is sure to descend.
DESCENT_METHODS = [
    *(
        {"solver": "2cd", "step": step, "sampling": sampling}
        for step in ("paper", "local", "exact")
        for sampling in ("uniform", "shuffle")
    ),
    {"solver": "dc"},
    {"solver": "spg"},
    {"solver": "cg"},
]
METHODS = [*DESCENT_METHODS, {"solver": "auto"}]


def method_id(method):
    return "-".join(method.values())


def regular(n, p=10, seed=0):
    return to_scipy(RandomRegular(n=n, p=p, seed=seed).rows(0, n), (n, n))


def random_symmetric(random, n, density, signed):
    values = random.standard_normal((n, n)) if signed else random.random((n, n))
    upper = np.triu(values * (random.random((n, n)) < density))
    return upper + np.triu(upper, 1).T


@st.composite
def pencils(draw, largest=12, densities=(0.2, 0.6, 1.0)):
    """(A, B), with B absent, diagonal, nonnegative but indefinite, or positive definite with mixed signs."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, density = draw(st.integers(1, largest)), draw(st.sampled_from(densities))
    A = random_symmetric(random, n, density, signed=draw(st.booleans())) * draw(st.sampled_from([1, 1, -1]))
    mixed = random_symmetric(random, n, density, signed=True)
    choices = [
        None,
        np.diag(10 ** random.uniform(-2, 2, n)),
        random_symmetric(random, n, density, signed=False) + 0.2 * np.eye(n),
        mixed @ mixed + 0.2 * np.eye(n),
    ]
    return A, choices[draw(st.integers(0, 3))]


def write_workflow(problem='A = { generator = "random_regular", n = 200 }', solver='name = "2cd"', top=""):
    Path("sweep.toml").write_text(f"{top}\n[[problem]]\n{problem}\n[[solver]]\n{solver}\n")
    return "sweep.toml"


def write_mtx(name, body, kind="coordinate real general"):
    """A slash in `body` ends a line."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(f"%%MatrixMarket matrix {kind}\n" + body.replace("/", "\n") + "\n")
    return name
