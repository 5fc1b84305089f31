"""The shortcuts that spare a small file the compiled readers give what those readers give."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rcd_dist import InputError, load_matrix
from rcd_dist.matrices.formats import csr_assembly
from rcd_dist.matrices.formats.text import number_table

NODES = st.sampled_from(["1", "2", "3", "4", "4", "04", "5", "2.0"])
VALUES = st.sampled_from(
    ["1", "-2", "0", "0.1", "1.500", "2,5", "3e-7", "-0.30000000000000004", "1e999", "x"]
)


def outcome(file, has_shortcuts):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(number_table, "SMALL_BLOCK", 10**4 * has_shortcuts)
        patch.setattr(csr_assembly, "FEW_ENTRIES", 10**4 * has_shortcuts)
        try:
            return load_matrix(file, symmetrize="mean").toarray().tolist()
        except InputError as error:
            return str(error)


@pytest.mark.filterwarnings("ignore::rcd_dist.errors.InputWarning")
@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(NODES, NODES, VALUES) | st.tuples(*[st.sampled_from("1234")] * 3), min_size=1, max_size=6
    ),
    st.sampled_from([" ", "\t", "  ", ";"]),
    st.sampled_from(["\n", "\r\n", " \n", "\n\n"]),
    st.sampled_from(["general", "symmetric", "skew-symmetric", None]),
)
def test_the_shortcuts_change_no_result_and_no_error(entries, separator, end, symmetry):
    header = (
        f"%%MatrixMarket matrix coordinate real {symmetry}\n4 4 {len(entries)}\n" if symmetry else "# edges\n"
    )
    Path("A.txt").write_bytes((header + "".join(separator.join(entry) + end for entry in entries)).encode())
    assert outcome("A.txt", True) == outcome("A.txt", False)


def test_a_small_plain_file_needs_no_kernel_to_be_read(monkeypatch):
    monkeypatch.setattr(number_table, "parse_lines", None)
    monkeypatch.setattr(csr_assembly, "count_entries", None)
    Path("A.mtx").write_text("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 1 0.5\n2 1 -3\n")
    assert np.array_equal(outcome("A.mtx", True), [[0.5, -3], [-3, 0]])
