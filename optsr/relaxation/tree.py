"""The certificate of a branch and bound: its splits, and dual points for its nodes."""

from dataclasses import dataclass

import numpy as np

from optsr.model.form import Form
from optsr.relaxation.node import Node, Region, Space

LARGEST_TO_BRANCH = 64  # antennas plus live elements


@dataclass(frozen=True, eq=False)
class Tree:
    """Node 0 is the whole problem. Split k divides node `parents[k]` into nodes 2k + 1 and 2k + 2.

    Node i has `counts[i]` entries of `multipliers`. One with none has only its parent's bound. Multipliers of rows
    with a right side are in watts, so they do not depend on the form's unit.
    """

    parents: np.ndarray
    variables: np.ndarray
    cuts: np.ndarray
    counts: np.ndarray
    multipliers: np.ndarray

    def proved_power(self, form: Form) -> float:
        """Rebuild every region from the splits, so that the leaves cover all designs, and take the least leaf."""
        if form.n_antennas + form.n_elements > LARGEST_TO_BRANCH or len(self.counts) != 2 * len(self.parents) + 1:
            return 0.0
        space = Space(form)
        duals = iter(np.split(self.multipliers, np.cumsum(self.counts)[:-1]))

        def next_power(region: Region) -> float:
            y = next(duals)
            if not len(y):
                return 0.0
            node = Node(space, region)
            return node.proved_power(y / in_watts(node, form)) if y.shape == node.rhs.shape else 0.0

        leaves: dict[int, tuple[Region, float]] = {0: ({}, next_power({}))}
        try:
            for k, (parent, variable, cut) in enumerate(zip(self.parents, self.variables, self.cuts, strict=True)):
                region, power = leaves.pop(int(parent))
                for child, half in enumerate(space.halves(region, int(variable), float(cut)), start=2 * k + 1):
                    leaves[child] = half, max(power, next_power(half))
        except (KeyError, ValueError):  # not a tree over this problem
            return 0.0
        return min(power for _, power in leaves.values())


def in_watts(node: Node, form: Form) -> np.ndarray:
    """The factors that take a node's multipliers to the units in which they are stored."""
    return np.where(node.rhs != 0, form.unit_w, 1.0)
