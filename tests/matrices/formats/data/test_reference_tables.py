"""Files of names and known optima, as people write them."""

import gzip
from pathlib import Path

import pytest

import rcd_dist
from rcd_dist.matrices.formats.data.reference_table import read_references
from rcd_dist.storage.location import Location


def read(content):
    Path("optima").write_bytes(content if isinstance(content, bytes) else content.encode())
    return [(row.name, row.value) for row in read_references(Location.of("optima"))]


@pytest.mark.parametrize(
    "content",
    [
        "C125.9 34\nb.in   -706.5\n",
        "C125.9\t\t34\nb.in\t-7.065e+02",
        "\ufeffinstance,best known\r\n\r\nC125.9, 34\r\n# a comment, 3\r\nb.in,-706.5 # proved\r\n",
        "Instanz;Optimum\nC125.9;34\n;\nb.in;\N{MINUS SIGN}706,5\n",
        "name best value\nC125.9 34,0\nb.in -706,5\n",
        '"C125.9","34"\n"b.in","-706,5"\n',
        "34 C125.9\n-706.5 b.in\n",
        "Known optima,,\n\n,name,value\n0,C125.9,34\n1,open,\n2,b.in,-706.5\n",
        "# file n opt\nC125.9 125 34\nb.in 20 -706.5\n",
        "n\tgraph\treference\tbest\n125\tC125.9\tSmith 2009\t34\n20\tb.in\t\t-706.5\n",
        "name\tvalue\nC125.9\t34\nname\tvalue\nb.in\t-706.5\n".encode("utf-16"),
        gzip.compress(b"C125.9 34\nb.in -706.5\n", mtime=0),
    ],
    ids=range(12),
)
def test_spellings_of_one_table(content):
    assert read(content) == [("C125.9", 34), ("b.in", -706.5)]


def test_names_with_spaces_or_digits_only():
    assert read("random_regular n=100,5\nmesh 2,6.5\n") == [("random_regular n=100", 5), ("mesh 2", 6.5)]
    assert read('"my mesh" 5\n1138 7\n') == [("my mesh", 5), ("1138", 7)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no line has a name and a number"),
        ("a 12x\nb 3", "line 1: the value '12x' .* Replace it"),
        ("name,value\na,unknown\nb,3", "line 2: the value 'unknown'"),
        ("a,n/a\nb,3", "line 1: the value 'n/a'"),
        ("a 1\nb nan", "line 2: the value 'nan'"),
        ("a,1\nb,-706,5", "line 2: .* does not have 2 cells"),
        ("a\t1\nc\t1\nb,2", "line 3: .* does not have 2 cells"),
        ('a,"1,500"', "line 1: .* decimal comma or a thousands separator. Write"),
        ("a 20 5\nb 30 6", "line 1: it has 3 cells, and no header"),
        ("name,lower,upper\na,1,2", "line 1: it is unclear .* 'lower', 'upper'"),
        ("name options n value\na alpha=1 3 4\nb 3 4", "line 3: .* does not have 4 cells"),
        ("name,kind,value\n,eicp,3", "line 2: the name is missing"),
    ],
)
def test_what_is_unclear_is_refused(content, message):
    with pytest.raises(rcd_dist.InputError, match=f"optima: {message}"):
        read(content)
