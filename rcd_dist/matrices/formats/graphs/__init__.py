"""The readers of graphs, which give adjacency matrices."""
