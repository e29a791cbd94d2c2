"""Split the phase, or the angle between two signals, that is furthest from a true design's."""

import math

import numpy as np

from optsr._clock import Deadline
from optsr.branching.elements.dense import solve_node
from optsr.branching.elements.node import Node, Region, Space
from optsr.branching.elements.tree import ElementTree, in_watts
from optsr.branching.search import Aim, Child
from optsr.model.form import Form
from optsr.relaxation.cone import column_products, hermitian_root

Branch = tuple[int, float]  # the variable, and where it is cut


class ElementRule:
    """A `Rule` whose plans are a region and its branch."""

    name = "the elements' phases"

    def __init__(self, form: Form) -> None:
        self._space = Space(form)
        self.leaf_bytes = 1000 + 100 * (form.n_elements + len(form.floors))

    def split(
        self, plan: tuple[Region, Branch] | None, aim: Aim, deadline: Deadline
    ) -> tuple[Branch | None, list[Child]]:
        if plan is None:
            return None, [self._bounded({}, aim, deadline)]
        region, branch = plan
        return branch, [self._bounded(half, aim, deadline) for half in self._space.halves(region, *branch)]

    def tree(self, splits: list[tuple[int, Branch]], multipliers: dict[int, np.ndarray]) -> ElementTree:
        parents, variables, cuts = np.array([(parent, *branch) for parent, branch in splits], float).reshape(-1, 3).T
        duals = [multipliers.get(node, np.zeros(0)) for node in range(2 * len(splits) + 1)]
        counts = np.array([len(y) for y in duals], float)
        return ElementTree(parents, variables, cuts, counts, np.concatenate(duals))

    def _bounded(self, region: Region, aim: Aim, deadline: Deadline) -> Child:
        node = Node(self._space, region)
        power, y, X = solve_node(node, max(aim.known, 1.0), aim.cutoff, deadline)
        branch = self._choose_branch(region, X) if power < aim.cutoff else None
        plan = (region, branch) if branch else None
        work = 5 + node.rows.size / 1000
        return Child(power, y * in_watts(node, self._space.form), plan, hermitian_root(X).T, work)

    def _choose_branch(self, region: Region, X: np.ndarray) -> Branch | None:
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
