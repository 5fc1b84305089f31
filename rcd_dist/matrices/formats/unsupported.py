"""Recognising formats that are not supported, some of which might otherwise pass for edge lists.

The error names the format, and says how to convert it.
"""

import re
from itertools import dropwhile

from rcd_dist.errors import InputError
from rcd_dist.matrices.formats.content import all_formats

_LINES, _CHARACTERS = 10, 4096  # how much of the file's start is searched


def _with_networkx(reader: str) -> str:
    code = f"nx.write_weighted_edgelist(nx.{reader}(path), 'edges.txt', delimiter='\\t')"
    return f"Convert it with NetworkX: {code}."


_CONVERT = "Save it as Matrix Market, or as a list of edges."
_UNSUPPORTED = {
    r"\A<(!doctype html|html)": "a web page, as a failed download leaves. Fetch the file itself.",
    r"\A<[\s\S]*?<graphml|\A<graphml": f"GraphML. {_with_networkx('read_graphml')}",
    r"\A<[\s\S]*?<gexf|\A<gexf": f"GEXF. {_with_networkx('read_gexf')}",
    r"\A<\?xml": f"XML. {_CONVERT}",
    r'\A(\{\s*"|\[\s*[\[{])': f"JSON. {_CONVERT}",
    r"^\*vertices\s+[0-9]": f"a Pajek network. {_with_networkx('read_pajek')}",
    r"^graph\s*\[(\s*$|\s*(node|directed|comment|label|id|name|multigraph)\b)": (
        f"GML. {_with_networkx('read_gml')}"
    ),
    r'^(strict\s+)?(di)?graph(\s+("[^"\n]*"|\w+))?\s*\{': (
        f"a Graphviz DOT file. {_with_networkx('nx_pydot.read_dot')}"
    ),
    r"\A>>(graph|sparse)6<<": f"a graph6 or sparse6 file. {_CONVERT}",
    r"\A#.*\n# GMT ": (
        "a NetworkX adjacency list. Read it with nx.read_adjlist or nx.read_multiline_adjlist, and save it "
        "with nx.write_edgelist."
    ),
    r"\A# Created by Octave": "in Octave's text format. Save it with `save -v7`.",
    r"\Aversion \S+git-lfs": "only a Git LFS pointer. Fetch the file with `git lfs pull`.",
}
# A binary DIMACS file starts with the length of its text part.
_BINARY_DIMACS = re.compile(r"\s*[0-9]+\s*\n(?:c.*\n|\s*\n)*+p\s+(?:edges?|col|clq)\s")
_PICKLE = re.compile(rb"\x80[\x02-\x05][\x00-\x7f\x8c\x95]")


def refuse_pickle(head: bytes) -> None:
    if _PICKLE.match(head) and (b"\0" in head or b"\x94" in head):
        raise InputError("it is a pickle, which could run code. Save the matrix with scipy.sparse.save_npz.")


def refuse_unsupported(head: str, lines: list[str]) -> None:
    """Raise if `head`, the start of a file, is in a format that is not supported.

    `lines` are the first lines of `head`, stripped and without the blank ones.
    """
    if _BINARY_DIMACS.match(head):
        raise InputError(
            "it is a binary DIMACS graph. Convert it to text with the DIMACS challenge's program bin2asc, or "
            "fetch the graph's .clq or .col file."
        )
    if re.search("[\0-\x08]", head):
        *others, last = (f".{name}" for name, own in reversed(all_formats().items()) if own.is_binary)
        raise InputError(
            f"it is neither text, nor a Parquet, {', '.join(others)} or {last} file, nor packed by gzip, "
            "bzip2, xz, tar or zip. Unpack or convert it."
        )
    past_comments = list(dropwhile(lambda line: line.startswith(("#", "%")), lines))
    for top in ("\n".join(part[:_LINES])[:_CHARACTERS] for part in (lines, past_comments)):
        for pattern, what in _UNSUPPORTED.items():
            if re.search(pattern, top, re.IGNORECASE | re.MULTILINE):
                raise InputError(f"it is {what}")
