"""The ways in which pandas, R, NetworkX and NumPy save a graph. Each writer takes a graph and a path."""

import json
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd


def random_graph(seed, n, naming, weighting):
    """It is connected, as an edge list cannot hold an isolated node."""
    random = np.random.default_rng(seed)
    names = {
        "from 0": list(range(n)),
        "from 1": list(range(1, n + 1)),
        "ids": random.choice(10**5, n, replace=False).tolist(),
        "words": [f"gene{k}" for k in random.permutation(n)],
        "spaces": [f"St {chr(65 + k % 26)}{'a' * (k // 26)}" for k in range(n)],
    }[naming]
    density, order = random.choice([0, 0.1, 0.3, 0.9]), random.permutation(n)
    pairs = {(order[random.integers(k)], order[k]) for k in range(1, n)}
    pairs |= {(i, j) for i in range(n) for j in range(i) if random.random() < density}
    graph = nx.Graph()
    graph.add_nodes_from(names)
    for i, j in sorted(pairs):
        weight = int(random.integers(1, 10)) if weighting == "whole" else round(random.uniform(0.1, 9), 3)
        graph.add_edge(names[i], names[j], **({} if weighting == "none" else {"weight": weight}))
    return graph


NAMINGS, WEIGHTINGS = ["from 0", "from 1", "ids", "words", "spaces"], ["none", "whole", "real"]


def edge_rows(graph):
    return [(u, v, *data.values()) for u, v, data in graph.edges(data=True)]


def edge_frame(graph, names=None):
    rows = edge_rows(graph)
    return pd.DataFrame(rows, columns=names and names[: len(rows[0])])


def numbered_edges(graph):
    return np.array(edge_rows(nx.convert_node_labels_to_integers(graph)))


def long_form(graph):
    """A row for each pair of nodes, joined or not."""
    return nx.to_pandas_adjacency(graph).stack()


FRAMES = {
    "edges": nx.to_pandas_edgelist,
    "unnamed edges": edge_frame,
    "edges u v": partial(edge_frame, names=["u", "v", "w"]),
    "edges x y": partial(edge_frame, names=["x", "y", "z"]),
    "adjacency": nx.to_pandas_adjacency,
    "unnamed adjacency": lambda graph: pd.DataFrame(nx.to_numpy_array(graph)),
    "whole adjacency": lambda graph: nx.to_pandas_adjacency(graph).convert_dtypes(),
}
TO_CSV = {
    "": {},
    " no index": {"index": False},
    " no header": {"header": False},
    " bare": {"index": False, "header": False},
    " tabs": {"sep": "\t"},
}


def write_as_r(frame, path, separator, has_row_names=True, point="."):
    """As write.table does with a space, write.csv with a comma, and write.csv2 with a semicolon."""

    def cell(value):
        return f'"{value}"' if isinstance(value, str) else f"{value:.15g}".replace(".", point)

    corner = [""] * (has_row_names and separator != " ")
    rows = [[*corner, *map(str, frame.columns)]]
    rows += [[str(name)] * has_row_names + row for name, *row in frame.itertuples()]
    Path(path).write_text("".join(separator.join(map(cell, row)) + "\n" for row in rows))


def from_one(frame, columns=None):
    frame = frame.set_axis(range(1, len(frame) + 1))
    return frame.set_axis(columns or frame.columns, axis=1)


def with_r_names(values):
    return from_one(pd.DataFrame(values), [f"V{k + 1}" for k in range(len(values[0]))])


R_FRAMES = {
    "edges": lambda graph: from_one(edge_frame(graph, ["from", "to", "weight"])),
    "unnamed edges": lambda graph: with_r_names(edge_rows(graph)),
    "adjacency": nx.to_pandas_adjacency,
    "unnamed adjacency": lambda graph: with_r_names(nx.to_numpy_array(graph)),
    "long form": lambda graph: from_one(long_form(graph).reset_index(), ["Var1", "Var2", "Freq"]),
}
R_WRITERS = {
    "write.table": {"separator": " "},
    "write.csv": {"separator": ","},
    "write.csv2": {"separator": ";", "point": ","},
    "write.csv no row names": {"separator": ",", "has_row_names": False},
    "write.table no row names": {"separator": " ", "has_row_names": False},
}
ARRAYS = {
    "edges": numbered_edges,
    "adjacency": nx.to_numpy_array,
    "argwhere": lambda graph: [(i, j, w)[: 2 + nx.is_weighted(graph)] for (i, j), w in entries(graph)],
}
SAVETXT = {"": {}, " commas": {"delimiter": ","}, " short": {"fmt": "%g"}}


def entries(graph):
    return [(place, value) for place, value in np.ndenumerate(nx.to_numpy_array(graph)) if value]


def _pandas(frame, options, graph, path):
    frame(graph).to_csv(path, **options)


def _r(frame, options, graph, path):
    write_as_r(frame(graph), path, **options)


def _numpy(array, options, graph, path):
    np.savetxt(path, array(graph), **options)


def _combined(library, writer, tables, ways):
    return {
        f"{library}: {table},{way}": partial(writer, tables[table], ways[way])
        for table in tables
        for way in ways
    }


LAYOUTS = {
    **_combined("pandas", _pandas, FRAMES, TO_CSV),
    **_combined("R", _r, R_FRAMES, R_WRITERS),
    **_combined("NumPy", _numpy, ARRAYS, SAVETXT),
    "pandas: long form": lambda graph, path: long_form(graph).to_csv(path),
    "pandas: JSON": lambda graph, path: nx.to_pandas_edgelist(graph).to_json(path),
    "NetworkX: edges": nx.write_edgelist,
    "NetworkX: weighted edges": nx.write_weighted_edgelist,
    "NetworkX: adjacency list": nx.write_adjlist,
    "NetworkX: multiline adjacency list": nx.write_multiline_adjlist,
    "NetworkX: GML": nx.write_gml,
    "NetworkX: GraphML": nx.write_graphml,
    "NetworkX: GEXF": nx.write_gexf,
    "NetworkX: Pajek": nx.write_pajek,
    "NetworkX: graph6": nx.write_graph6,
    "NetworkX: JSON": lambda graph, path: Path(path).write_text(json.dumps(nx.adjacency_data(graph))),
}


def is_the_graph(matrix, graph):
    """By its spectrum and its degrees, which no order of the nodes changes."""
    found, expected = matrix.toarray(), nx.to_numpy_array(graph)
    return (
        found.shape == expected.shape
        and np.array_equal(found, found.T)
        and np.allclose(np.linalg.eigvalsh(found), np.linalg.eigvalsh(expected))
        and np.allclose(np.sort(found.sum(0)), np.sort(expected.sum(0)))
    )
