"""No-break and thin spaces between thousands."""

from pathlib import Path

import pytest

from rcd_dist import InputError, load_labels, load_matrix
from rcd_dist.matrices.files import InputFile, load_numbers
from rcd_dist.matrices.formats.data.reference_table import read_references
from rcd_dist.storage.location import Location

PATH = [[0, 1234.5, 0], [1234.5, 0, -2000000], [0, -2000000, 0]]


def write(lines, space="\xa0", encoding="utf-8"):
    """A slash ends a line, and a tilde is the space."""
    Path("file").write_text(lines.replace("/", "\n").replace("~", space), encoding)
    return "file"


@pytest.mark.parametrize(
    "spelling", [("\xa0", "utf-8"), ("\xa0", "cp1252"), ("\u202f", "utf-8"), ("\u2009", "utf-16")]
)
@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ("%%MatrixMarket matrix coordinate real symmetric/3 3 2/2 1 1~234.5/3 2 -2~000~000", {}),
        ("c a graph/p edge 3 2/e 1 2 1~234.5/e 2 3 -2~000~000", {}),
        ("3 2/1 2 1~234.5/2 3 -2~000~000", {}),
        ("3 2 1/2 1~234.5/1 1~234.5 3 -2~000~000/2 -2~000~000", {}),
        ("3/1 1 1/0 1~234.5 0/1~234.5 0 -2~000~000/0 -2~000~000 0", {}),
        ("Title/ 3 1 1 1/RSA 3 3 2 0/(4I2) (2I2) (2F12.1)/ 1 2 3 3/ 2 3/  1~234.5 -2~000~000.0", {}),
        ("# 25~12~2024/a b 1~234,5/b c -2~000~000", {}),
        ("from;to;amount/a;b;1~234,5/b;c;-2~000~000", {}),
        ('from,to,amount/a,b,"1~234,5"/b,c,-2~000~000', {}),
        ("999\t1~000\t1~234.5/1~000\t10~000\t-2~000~000", {}),
        (";a;b;c/a;0;1~234,5;0/b;1~234,5;0;-2~000~000/c;0;-2~000~000;0", {}),
        ("1~000 0 1~234.5 0/1 1~234.5 0 -2~000~000/1 0 -2~000~000 0", {"target": 1}),
        ("1~000 2:1~234.5/1 1:1~234.5 3:-2~000~000/1 2:-2~000~000", {}),
    ],
)
def test_every_reader_joins_the_digits(lines, options, spelling):
    assert load_matrix(write(lines, *spelling), **options).toarray().tolist() == PATH


def test_vectors_and_known_optima():
    for lines in ("1~234,5/2~000", "x/1~234.5/2~000", "1~234.5 2~000", "node,x/a,1~234.5/b,2~000"):
        assert load_numbers(Location.of(write(lines))).values.tolist() == [1234.5, 2000]
    assert load_numbers(Location.of(write("1~234/2~000"))).values.tolist() == [1234, 2000]
    assert [row.value for row in read_references(Location.of(write("G1 11~624/G2 7")))] == [11624, 7]
    with pytest.raises(InputError, match="may part numbers or group thousands"):
        load_numbers(Location.of(write("100~200~300")))


@pytest.mark.parametrize(
    ("lines", "labels", "version"),
    [
        ("100~200/200~300", ["100", "200", "300"], 1),
        ("1~200 5/1~2 5", ["1", "2", "200"], 1),
        ("# 1~234 edges/1 2/2 3", ["1", "2", "3"], 1),
        ("source,target/Room 1~234,hall", ["Room 1\xa0234", "hall"], 1),
        ("source,target/1~234,999", ["999", "1234"], 3),
    ],
)
def test_separators_and_names_stay_and_keep_their_run_ids(lines, labels, version):
    assert load_labels(write(lines)) == labels
    assert InputFile.of("file").load_with_manifest()[1].identity["reader"] == version
