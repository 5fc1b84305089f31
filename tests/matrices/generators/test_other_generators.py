"""The generators besides random_regular."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import banded

import rcd_dist
from rcd_dist.matrices.generators.blocks import BlockBuild
from rcd_dist.matrices.generators.catalogue import GENERATORS
from rcd_dist.matrices.store import read_manifest, read_matrix
from rcd_dist.problems.inputs.sparse import to_scipy
from rcd_dist.storage.location import Location


def whole(name, **values):
    generator = GENERATORS[name].parse(values)
    shape = generator.projected_facts().shape
    return to_scipy(generator.block(0, shape[0]), shape)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, _ in GENERATORS])
@settings(max_examples=6)
@given(n=st.integers(1, 40), rows=st.integers(3, 30))
def test_any_generator_stores_the_same_in_any_blocks(name, n, rows):
    values = {"n": n} | ({"m": 25} if GENERATORS[name].form == "data" else {})
    generator, store = GENERATORS[name].parse(values), Location.of(f"{n}-{rows}.zarr")
    build = BlockBuild(generator, store, rows, chunk_length=150)
    offsets = build.begin([build.count(block) for block in build.blocks])
    build.finish(offsets, [build.write(block, offsets) for block in build.blocks])
    stored = read_matrix(store)
    assert (stored.to_scipy() != whole(name, **values)).nnz == 0
    assert read_manifest(store).facts == stored.facts
    assert stored.facts.nnz <= generator.projected_facts().nnz


def test_random_spd_is_positive_definite_and_random_indefinite_is_not():
    B, A = whole("random_spd", n=200).toarray(), whole("random_indefinite", n=200).toarray()
    assert (np.linalg.eigvalsh(B)[0] > 0.1, B.min()) == (True, 0)
    assert np.linalg.eigvalsh(A)[[0, -1]] == pytest.approx([-3.5, 3.5], abs=0.5)
    assert (A < 0).sum() == pytest.approx((A > 0).sum(), rel=0.15)
    assert rcd_dist.solve(rcd_dist.EiCP(A, B)).status == "converged"


@pytest.mark.parametrize("exponent", [2.5, 3.5])
def test_power_law_degrees(exponent):
    n = 100_000
    A = whole("power_law", n=n, exponent=exponent)
    degrees, steps = A.sum(axis=1), np.array([3, 6, 12, 24])
    shares = (degrees[:, None] >= steps).mean(axis=0)
    assert shares == pytest.approx((3 / steps) ** (exponent - 1), rel=0.05)
    assert (set(A.data), A.trace(), sp.csgraph.connected_components(A)[0]) == ({1}, 0, 1)
    assert np.abs(np.subtract(*A.nonzero())).mean() == pytest.approx(n / 3, rel=0.05)


def test_the_matrices_of_the_closed_forms():
    n, L = 7, np.eye(7) + 2 * np.tri(7, k=-1)
    assert np.array_equal(whole("fathy", n=n).toarray(), L @ L.T)
    assert np.array_equal(whole("banded", n=n, diagonal=6, first=-4, second=1).toarray(), banded(n, 6, -4, 1))
    result = rcd_dist.solve(rcd_dist.EiCP(whole("banded", n=n)), "1cd", tol=1e-10)
    assert result.eigenvalue == pytest.approx(2 + 2 * np.cos(np.pi / (n + 1)))


def test_the_labels_come_from_sparse_weights_and_noise():
    size = {"m": 20_000, "n": 200, "support": 0.25}
    table = whole("random_regression", **size, noise=0.05).toarray()
    X, y = table[:, 1:], table[:, 0]
    w = np.linalg.solve(X.T @ X, y @ X)
    assert np.std(y - X @ w) == pytest.approx(0.05, rel=0.03)
    assert (np.abs(w) > 0.02).mean() == pytest.approx(0.25, abs=0.08)
    assert np.count_nonzero(X) / 20_000 == pytest.approx(200 * (1 - (199 / 200) ** 10), rel=0.01)
    signs = whole("random_classification", **size, noise=0.05)[:, [0]].toarray().ravel()
    assert np.array_equal(signs, np.sign(y))
    spoiled = whole("random_regression", **size, noise=0.05, outliers=0.1)[:, [0]].toarray().ravel()
    assert (spoiled != y).mean() == pytest.approx(0.1, abs=0.01)
