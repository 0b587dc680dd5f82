"""The methods of graphs and sparse matrices."""

from typing import Any

import numpy as np

from abmfit.kernels.vectorise.indexing import whole
from abmfit.kernels.vectorise.primitives import as_row


def neighbors(network: Any, node: Any) -> Any:
    if node < 0:
        raise IndexError("the node is not in the graph")
    return network.indices[network.indptr[node] : network.indptr[node + 1]]


def has_edge(network: Any, u: Any, v: Any) -> Any:
    return 0 <= u < network.shape[0] and np.any(neighbors(network, u) == v)


def degree(network: Any, node: Any = None) -> Any:
    if node is None:
        return zip(network.nodes, network.degree[network.nodes], strict=True)
    return network.degree[whole(node)]


def row_of(matrix: Any, row: Any) -> Any:
    start, stop = matrix.indptr[:-1][row], matrix.indptr[1:][row]
    return as_row(matrix, matrix.indices[start:stop], matrix.data[start:stop])
