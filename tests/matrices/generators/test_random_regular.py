import tracemalloc

import numpy as np
import pytest
from cases import regular
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh
from scipy.stats import kstest

from rcd_dist import load_matrix
from rcd_dist.matrices.generators.blocks import BLOCK_MEMORY, BlockBuild
from rcd_dist.matrices.generators.regular import RandomRegular
from rcd_dist.matrices.store import read_manifest, read_matrix
from rcd_dist.storage.location import Location


@given(st.integers(1, 300), st.integers(1, 12) | st.sampled_from([49, 80]), st.integers(0, 2**32))
def test_rows_are_those_of_a_connected_symmetric_graph(n, p, seed):
    A = regular(n, p, seed)
    assert A.has_canonical_format
    assert (A != A.T).nnz == 0
    assert (A.diagonal() == 1).all()
    assert ((A.data > 0) & (A.data <= 1)).all()
    assert np.diff(A.indptr).max() <= p
    assert p < 3 or connected_components(A)[0] == 1


@pytest.mark.parametrize("n", [4, 17, 64, 1000, 4097])
def test_p_3_is_one_hamiltonian_cycle_and_p_2_a_matching(n):
    assert (np.diff(regular(n, 3).indptr) == 3).all()
    assert regular(n, 2).nnz == 2 * n - n % 2


def test_it_has_the_statistics_of_a_random_graph():
    n = 50_000
    A = regular(n)
    edges = A.tocoo()
    upper = edges.row < edges.col
    assert 0 <= 10 * n - A.nnz < 150  # 2 * 32 entries are expected to collide.
    assert kstest(edges.data[upper], "uniform").pvalue > 0.001
    assert kstest((edges.col - edges.row)[upper] / n, "triang", (0,)).pvalue > 0.001
    second, first = eigsh(A, 2, which="LA", tol=1e-3, return_eigenvectors=False)
    assert (first, second / first) == (pytest.approx(5.71, abs=0.03), pytest.approx(0.785, abs=0.01))


def test_seeds_give_unrelated_graphs():
    assert regular(5000, seed=1).multiply(regular(5000, seed=2)).nnz < 5000 + 200


def test_version_1_never_changes():
    """Stores and run ids name the generator's version, and rely on this."""
    row = RandomRegular(n=10**7, seed=5).rows(1_234_567, 1_234_568)
    assert (RandomRegular.version, row.indices[:3].tolist(), row.data[0]) == (
        1,
        [1034103, 1143421, 1234567],
        0.7126426835084195,
    )


@settings(max_examples=30)
@given(st.integers(1, 60), st.integers(1, 9), st.integers(5, 70), st.integers(15, 200), st.randoms())
def test_the_store_is_the_same_for_any_blocks_chunks_and_order(tmp_path_factory, n, p, rows, chunk, random):
    store = Location.of(tmp_path_factory.mktemp("store"))
    build = BlockBuild(RandomRegular(n=n, p=p), store, rows, chunk)
    offsets = build.begin([build.count(block) for block in build.blocks])
    written = {block: build.write(block, offsets) for block in random.sample(build.blocks, len(build.blocks))}
    build.finish(offsets, [written[block] for block in build.blocks])
    assert np.array_equal(load_matrix(store.address).toarray(), regular(n, p).toarray())
    assert read_manifest(store).facts == read_matrix(store).facts


def test_a_block_of_a_huge_matrix_takes_little_memory():
    build = BlockBuild.of(RandomRegular(n=10**9), Location.of("huge.zarr"))
    offsets = build.begin([build.count(0), build.count(1), 10**10 - 2 * build.count(0)])
    tracemalloc.start()
    try:
        checksums = build.write(1, offsets).checksums
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(checksums["data"]) >= 7
    assert peak < BLOCK_MEMORY


def test_blocks_stay_small_where_p_is_far_above_n(monkeypatch):
    monkeypatch.setattr("rcd_dist.matrices.generators.blocks._BLOCK_ENTRIES", 1000)
    build = BlockBuild.of(RandomRegular(n=20, p=200), Location.of("m.zarr"))
    offsets = build.begin([build.count(block) for block in build.blocks])
    spans, rows = [], RandomRegular.rows

    def watched(generator, start, stop):
        spans.append(stop - start)
        return rows(generator, start, stop)

    monkeypatch.setattr(RandomRegular, "rows", watched)
    build.finish(offsets, [build.write(block, offsets) for block in build.blocks])
    assert max(spans) * 200 <= 1000
    assert (load_matrix("m.zarr") != regular(20, 200)).nnz == 0
