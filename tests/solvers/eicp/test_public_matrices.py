import csv
import io
import json

import numpy as np
import pytest
import reference
import scipy.io
from cases import write_workflow

import rcd_dist


@pytest.fixture
def expected(public_data):
    with (public_data / "expected.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["file"].endswith(".mtx")]
    assert len(rows) >= 5
    return {public_data / row["file"]: (int(row["n"]), float(row["value"])) for row in rows}


def test_solve_finds_the_largest_eigenvalue(rcd, expected):
    for file, (n, value) in expected.items():
        for seed in range(3):
            result = rcd("solve", file, "--tol", "1e-8", "--json", "--seed", seed)
            found = json.loads(result.out)
            assert (result.status, found["n"], found["eigenvalue"]) == (0, n, pytest.approx(value, rel=1e-6))


@pytest.mark.parametrize(
    "names", ["bcsstk01", "1138_bus", "bcsstk13", "bcsstk06 bcsstm06", "bcsstk06 bcsstm07"]
)
def test_solve_converges_on_structures(rcd, public_data, names):
    a_file, *b_file = (public_data / "mtx" / f"{name}.mtx" for name in names.split())
    A, B = scipy.io.mmread(a_file), scipy.io.mmread(*b_file) if b_file else None
    for seed in range(3):
        options = [
            "--tol",
            "1e-8",
            "--seed",
            seed,
            "--save-x",
            "x.txt",
            *(["--b", *b_file] if b_file else []),
        ]
        assert rcd("solve", a_file, *options).status == 0
        x = np.loadtxt("x.txt")
        assert (x.min() >= 0, x.sum()) == (True, pytest.approx(1))
        assert reference.residual(A, B, x) <= 1e-8


def test_refusals(rcd, public_data):
    folder = public_data / "mtx"
    lopsided = rcd("solve", folder / "west0067.mtx")
    assert (lopsided.status, "not symmetric: entry" in lopsided.err) == (2, True)
    assert rcd("solve", folder / "west0067.mtx", "--symmetrize", "max").status == 0
    massless = rcd("solve", folder / "bcsstk13.mtx", "--b", folder / "bcsstm13.mtx")
    assert (massless.status, "zero on its diagonal" in massless.err) == (2, True)


def test_a_sweep_over_real_files(client, public_data, expected):
    graphs = f"A = {json.dumps(list(map(str, expected)))}"
    pairs = f'[[problem]]\nA = "{public_data}/mtx/bcsstk06.mtx"\nB = "{public_data}/mtx/bcsstm0*.mtx"'
    dataset = rcd_dist.run(
        write_workflow(f"{graphs}\n{pairs}", 'name = "auto"', "stop.tol = 1e-8"), "out", client
    )
    assert set(dataset.status.values) == {"converged"}
    assert list(dataset.matrix.values[:-2]) == [file.name for file in expected]
    assert dataset.eigenvalue.values[:-2] == pytest.approx(
        [value for _, value in expected.values()], rel=1e-6
    )
    assert list(dataset.matrix_b.values[-2:]) == ["bcsstm06.mtx", "bcsstm07.mtx"]


def test_the_reader_agrees_with_scipy(public_data):
    files = list(public_data.glob("mtx/*"))
    assert len(files) > 10
    for file in files:
        assert abs(rcd_dist.load_matrix(file) - scipy.io.mmread(file)).max() == 0, file


def test_each_sample_is_read_as_scipy_reads_it_or_refused_with_its_cause(public_data):
    files = [file for file in public_data.glob("mtx-format/**/*") if file.is_file()]
    assert len(files) > 90
    for file in files:
        banner = file.read_bytes()[:60].lower()
        causes = {
            "line [0-9]+: |entries declared|size line": file.parent.name == "invalid",
            "complex values": b"complex" in banner,
            "a vector": b"vector" in banner,
            "line 6: the value 'nan'": file.name == "comments_west0067.mtx",
            "lacks its banner.*--format mtx": "noheader" in file.name,
        }
        if cause := next((cause for cause, holds in causes.items() if holds), None):
            with pytest.raises(rcd_dist.InputError, match=f"{file.name}: .*({cause})"):
                rcd_dist.load_matrix(file)
        else:
            lines = (line.strip() for line in io.StringIO(file.read_text("latin-1")))
            tidy = io.StringIO("\n".join([next(lines), *(line for line in lines if line[:1] not in "%"), ""]))
            theirs = scipy.io.mmread(tidy if file.suffix == ".mtx" else file)
            assert abs(rcd_dist.load_matrix(file) - theirs).max() == 0, file
    bare = rcd_dist.load_matrix(public_data / "mtx-format/lagraph/west0067_noheader.mtx", format="mtx")
    assert abs(bare - scipy.io.mmread(public_data / "mtx/west0067.mtx")).max() == 0


def test_edge_lists(rcd, public_data):
    with (public_data / "expected.tsv").open() as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["file"].startswith("edges/")]
    assert len(rows) == 4
    for row in rows:
        options = [f"--{option}" for option in row["options"].split()]
        found = json.loads(rcd("solve", public_data / row["file"], "--tol", "1e-8", "--json", *options).out)
        assert (found["n"], found["eigenvalue"]) == (int(row["n"]), pytest.approx(float(row["value"]), 1e-8))
    votes = rcd("solve", public_data / "edges/wiki-Vote.txt")
    assert (votes.status, "directed" in votes.err, "--symmetrize max" in votes.err) == (2, True, True)
