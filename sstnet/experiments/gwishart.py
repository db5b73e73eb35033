"""Draws from the G-Wishart distribution with an identity scale matrix.

The density is proportional to |Ω|^((b − 2)/2) exp(−tr Ω / 2), on the positive definite matrices
that are zero wherever the graph has no edge. The sampler is Gibbs over the maximal cliques, whose
target is exactly this distribution for any graph. Lenkoski's one-step sampler is avoided because
its distribution is another one (Tjelmeland and Kvaløy, arXiv:2505.24400).
"""

import networkx as nx
import numpy as np


def draw_gwishart(
    graph: np.ndarray,
    rng: np.random.Generator,
    *,
    block: int = 1,
    degrees_of_freedom: int = 3,
    sweeps: int = 100,
) -> np.ndarray:
    """Draw one precision matrix, as the last state of a chain of its own.

    Parameters
    ----------
    graph
        Symmetric adjacency, (nodes, nodes). The diagonal is ignored.
    block
        Variables for each node. They are joined to each other and to all of a neighbour's.
    degrees_of_freedom
        b, which is at least 3.
    sweeps
        Passes over the cliques. The chain forgets its start within about twenty.

    Returns
    -------
    (nodes * block, nodes * block), with each node's variables together.
    """
    network = nx.from_numpy_array(np.triu(graph, 1).astype(int))
    cliques = [
        (block * np.array(nodes)[:, None] + np.arange(block)).ravel()
        for nodes in sorted(map(sorted, nx.find_cliques(network)))
    ]
    precision = np.eye(len(graph) * block)
    for _ in range(sweeps):
        covariance = np.linalg.inv(precision)
        for clique in cliques:
            # Given all other entries, the clique's marginal precision is an ordinary Wishart.
            root = rng.standard_normal((len(clique), degrees_of_freedom + len(clique) - 1))
            marginal = root @ root.T
            inside = np.ix_(clique, clique)
            previous = np.linalg.inv(covariance[inside])
            regression = covariance[:, clique] @ previous
            change = np.linalg.inv(marginal) - covariance[inside]
            covariance += regression @ change @ regression.T
            precision[inside] += marginal - previous
        precision = (precision + precision.T) / 2
    return precision
