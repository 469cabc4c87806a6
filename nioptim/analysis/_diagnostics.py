"""How a run moved: its diversity, and who descends from whom."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.cluster import KMeans

from .._public import public_in
from ..core._checks import check_number
from ..tables._table import Table
from ._view import RunView


def diversity(run: Any) -> Table:
    """Measure each generation's spread (Eqs. 22 to 25 of Braik et al., 2021).

    Parameters
    ----------
    run : Optimizer or NatureSearchCV
        A run that kept its points.

    Returns
    -------
    table : Table
        For each ``generation``: ``diversity``, the mean distance of a coordinate from its median
        in your own units; ``exploration``, that as a percentage of the run's largest; and
        ``exploitation``, the rest of 100.
    """
    view = RunView(run)
    generations = view.generations()
    clouds = [view.codes[rows] for rows in generations]
    spread = np.array([np.abs(cloud - np.median(cloud, axis=0)).mean() for cloud in clouds])
    exploration = 100 * spread / (spread.max() or 1)
    return Table(
        generation=view.generation[[rows[0] for rows in generations]],
        diversity=spread,
        exploration=exploration,
        exploitation=100 - exploration,
    )


@public_in("nioptim.diagnostics")
@dataclass(eq=False)
class InteractionNetwork:
    """The result of `interaction_network`.

    Attributes
    ----------
    nodes : Table
        For each trial that became a member: its ``id``, ``generation``, ``degree``, and its
        ``cluster`` among the members then, numbered from the best one's.
    edges : ndarray of shape (n_edges, 2)
        The ids of a parent and its child.
    """

    nodes: Table
    edges: np.ndarray

    def degree_distribution(self) -> Table:
        """Count the nodes by degree.

        Returns
        -------
        table : Table
            Each ``degree``, its ``count``, and the share of nodes with ``at_least`` that degree.
        """
        degrees, counts = np.unique(self.nodes["degree"], return_counts=True)
        at_least = np.cumsum(counts[::-1])[::-1] / counts.sum()
        return Table(degree=degrees, count=counts, at_least=at_least)


def interaction_network(run: Any, n_clusters: int = 3) -> InteractionNetwork:
    """Build the population interaction network (section 5.5 of Braik et al., 2021).

    Descent is inferred from the history, after AFT's pattern: the k-th trial of a generation
    challenges the k-th member. If it is strictly better it becomes a node, with edges from the
    member that it replaces and from the best member. That is an approximation even for AFT, whose
    random third parent leaves no trace. Members are clustered by k-means in the cube.

    Parameters
    ----------
    run : Optimizer or NatureSearchCV
        A run that kept its points.
    n_clusters : int, default=3
        The most clusters in a generation.

    Returns
    -------
    network : InteractionNetwork
        The nodes and edges.
    """
    check_number("n_clusters", n_clusters, 1, whole=True)
    view = RunView(run)
    points = view.space.encode(view.codes)
    members = np.empty(0, dtype=int)
    nodes, clusters, edges = [], [], set()
    for rows in view.generations():
        known = min(len(rows), len(members))
        wins = np.flatnonzero(view.cost[rows[:known]] < view.cost[members[:known]])
        for slot in wins:
            best = members[view.cost[members].argmin()]
            edges |= {(members[slot], rows[slot]), (best, rows[slot])}
        members[wins] = rows[wins]
        members = np.concatenate([members, rows[known:]])
        if len(new := np.concatenate([wins, np.arange(known, len(rows))])):
            nodes.append(members[new])
            clusters.append(_cluster(points[members], view.cost[members], n_clusters)[new])

    kept, pairs = np.concatenate(nodes), np.array(sorted(edges), dtype=int).reshape(-1, 2)
    table = Table(
        id=view.ids[kept],
        generation=view.generation[kept],
        degree=np.bincount(pairs.ravel(), minlength=len(view.ids))[kept],
        cluster=np.concatenate(clusters),
    )
    return InteractionNetwork(table, view.ids[pairs])


def _cluster(points: np.ndarray, costs: np.ndarray, count: int) -> np.ndarray:
    """Return each point's k-means cluster, numbered in the order of their best points."""
    # Rescaled and rounded, so that a converged population has no more clusters than points.
    offsets = points - points.mean(axis=0)
    offsets = np.round(offsets / (np.abs(offsets).max() or 1), 4)
    count = min(count, len(np.unique(offsets, axis=0)))
    labels = KMeans(count, n_init=1, random_state=0).fit_predict(offsets)
    by_merit = list(dict.fromkeys(labels[np.argsort(costs, kind="stable")]))
    return np.array([by_merit.index(label) for label in labels])
