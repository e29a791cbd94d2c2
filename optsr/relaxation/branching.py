"""Best-first branch and bound on the joint relaxation."""

import heapq
import math
from functools import cached_property

import numpy as np

from optsr._clock import Deadline
from optsr.model.form import Form
from optsr.relaxation.cone import column_products
from optsr.relaxation.dense import NodeSolution, solve_node
from optsr.relaxation.node import Node, Region, Space
from optsr.relaxation.tree import Tree, in_watts


class Search:
    """The open leaves and the growing certificate. `power` is a proved bound between any two calls."""

    def __init__(self, form: Form, root_power: float, deadline: Deadline) -> None:
        self._form, self._deadline = form, deadline
        self._splits: list[tuple[int, int, float]] = []
        self._duals: list[np.ndarray] = []
        self._leaves: list[tuple[float, int, Region, tuple[int, float] | None]] = []
        self._root_power = root_power

    @cached_property
    def _space(self) -> Space:
        return Space(self._form)  # dense in the elements, so built only once there is a node

    @property
    def power(self) -> float:
        return max(self._root_power, self._leaves[0][0]) if self._leaves else self._root_power

    @property
    def n_nodes(self) -> int:
        return len(self._duals)

    @property
    def stuck(self) -> bool:
        """Whether the lowest leaf has nothing left to split."""
        return bool(self._leaves) and self._leaves[0][3] is None

    def step(self, cutoff: float) -> list[np.ndarray]:
        """Split the lowest leaf. Returns the relaxed solutions E[xxᴴ] of the new leaves below `cutoff`."""
        if not self._leaves:
            children = [self._add_leaf({}, 0.0, cutoff)]
        else:
            power, parent, region, branch = heapq.heappop(self._leaves)
            assert branch is not None
            self._splits.append((parent, *branch))
            children = [self._add_leaf(half, power, cutoff) for half in self._space.halves(region, *branch)]
            if all(child.power >= power for child in children):
                self._duals[parent] = np.zeros(0)  # its children prove more
        return [child.X for child in children if child.power < cutoff]

    def tree(self) -> Tree:
        parents, variables, cuts = np.array(self._splits, float).reshape(-1, 3).T
        counts = np.array([len(y) for y in self._duals])
        return Tree(parents.astype(int), variables.astype(int), cuts, counts, np.concatenate(self._duals))

    def _add_leaf(self, region: Region, inherited: float, cutoff: float) -> NodeSolution:
        node = Node(self._space, region)
        solution = solve_node(node, max(inherited, self._root_power, 1.0), cutoff, self._deadline)
        branch = self._choose_branch(region, solution.X) if solution.power < cutoff else None
        heapq.heappush(self._leaves, (max(inherited, solution.power), len(self._duals), region, branch))
        self._duals.append(solution.y * in_watts(node, self._space.form))
        return solution

    def _choose_branch(self, region: Region, X: np.ndarray) -> tuple[int, float] | None:
        """The variable whose product is furthest from that of a true design, by its weight in the cost."""
        space, form = self._space, self._space.form
        incident = column_products(space.incident, X @ space.incident).real.clip(min=1e-100)
        phases = column_products(space.incident, X @ space.outgoing) / incident
        weights = np.sqrt(incident) * np.linalg.norm(form.g, axis=1)
        first, second = np.array(space.pairs, int).reshape(-1, 2).T
        products = space.signals.conj().T @ X @ space.signals
        levels = products.diagonal().real.clip(min=1e-100)
        coherence = products[first, second] / np.sqrt(levels[first] * levels[second])
        element_scores = np.abs(form.nearest_phases(phases) - phases) * weights * len(weights) / (weights.sum() or 1.0)
        # A signal far above its floor does not bind, so its angle matters less.
        pair_scores = (1 - np.abs(coherence)) / np.sqrt(levels[first] * levels[second]) / 2
        scores, angles = np.r_[element_scores, pair_scores], np.angle(np.r_[phases, coherence])
        for variable, (low, high) in region.items():
            if not space.is_stepped(variable):
                # Splitting a narrow range gains little, even if its product is still far from a true one.
                scores[variable] *= min(1, (high - low) / 0.5) ** 2
        for variable in map(int, np.argsort(-scores, kind="stable")):
            if space.is_stepped(variable):
                if variable not in region:
                    return variable, float(math.ceil(angles[variable] * form.n_levels / (2 * math.pi)))
                low, high = region[variable]
                if low < high:
                    return variable, float(math.ceil((low + high) / 2))
            elif variable not in region:
                return variable, float(angles[variable])
            elif region[variable][1] - region[variable][0] > 1e-5:
                return variable, sum(region[variable]) / 2
        return None
