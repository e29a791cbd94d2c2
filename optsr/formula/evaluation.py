"""A formula's channels, for one realization at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from optsr._inputs import InputError
from optsr.formula.links import Links, links_of
from optsr.formula.operations import OPERATIONS, times_beam, transpose
from optsr.formula.parser import parse
from optsr.formula.syntax import REALIZATION, RECEIVER, Node, Number, Operation, Reference, references
from optsr.formula.terms import Side, Term
from optsr.formula.unknowns import check_stored_beam, find_unknowns, names_in_diag
from optsr.formula.values import Misfit, Value
from optsr.formula.workspace import Place, Workspace
from optsr.model.conventions import PHASE_SHAPES, Signal
from optsr.model.limits import check_size
from optsr.readers.variable import size_text


@dataclass(frozen=True)
class _Phases:
    """The formula does not declare their shape or their number, so each that could fit is tried."""

    shape: str
    count: int

    def value(self, as_column: bool) -> Value:
        term = Term(Side.diagonal(self.count), Side.summed(self.count))
        column = Value(np.zeros((self.count, 1), complex), (term,), is_diagonal=self.shape == "diagonal")
        return transpose(column) if self.shape == "row" and not as_column else column


class Formula:
    def __init__(self, text: str, workspace: Workspace) -> None:
        self.text, self.tree, self.workspace = text, parse(text), workspace
        self.beam, self.phases = find_unknowns(self.tree, workspace)
        self.channels = [node for node in references(self.tree) if node.name not in (self.beam, self.phases)]
        self._fitted: list[_Phases] = []
        self._first = Place()
        for reference in self.channels:
            if any(REALIZATION in step.items for step in reference.steps if step.mark != "."):
                workspace.picked(reference, self._first)

    @property
    def n_realizations(self) -> int:
        return self._first.count(REALIZATION)

    def read(self, realization: int) -> tuple[Links, Signal]:
        """The channels in the paper's convention, and how a design is written for this formula."""
        failures = []
        with np.errstate(all="ignore"):  # an overflow is refused with the channels
            for phases in self._guesses(realization):
                run = _Run(self, Place(realization), phases)
                try:
                    links = links_of(self.tree, run.received())
                except InputError as error:
                    failures.append((run.progress, error))
                    continue
                check_stored_beam(self.tree, self.beam, len(links.arrays["h"]), self.workspace)
                self._fitted = [phases] * (phases.count > 1)  # the next realization tries it first
                phase_name = self.phases or ("theta" if self.beam == "phi" else "phi")
                return links, Signal(self.text, self.beam, phase_name, phases.shape, links.conjugated)
        raise max(failures, key=lambda failure: failure[0])[1]

    def _guesses(self, realization: int) -> Iterator[_Phases]:
        """The count is a side of some known array, or one less, as in [theta; 1]. A single element comes last."""
        yield from self._fitted
        run = _Run(self, Place(realization), _Phases("column", 1))
        sides = {side for node in self._known_parts(self.tree) for side in run.value(node).shape} if self.phases else ()
        counts = [*sorted(sides, reverse=True), *sorted((side - 1 for side in sides), reverse=True)]
        is_vector = self.phases in names_in_diag(self.tree) | {r.name for r in references(self.tree) if r.steps}
        shapes = [shape for shape in PHASE_SHAPES if shape != "diagonal" or not is_vector]
        for count in [*dict.fromkeys(count for count in counts if count > 1), 1]:
            yield from (_Phases(shape, count) for shape in shapes)

    def _known_parts(self, node: Node) -> Iterator[Node]:
        if not any(reference.name in (self.beam, self.phases) for reference in references(node)):
            yield node
        elif isinstance(node, Operation):
            for operand in node.operands:
                yield from self._known_parts(operand)


@dataclass
class _Run:
    """One attempt at the formula. Of several that fail, the one with the most `progress` explains best."""

    formula: Formula
    place: Place
    phases: _Phases
    progress: int = 0

    def received(self) -> list[Value]:
        """One value for each k, or a single one with all receivers."""
        tree, values = self.formula.tree, [self.value(self.formula.tree)]
        check_size(1, 0, self.place.count(RECEIVER) - 1)
        for receiver in range(1, self.place.count(RECEIVER)):
            self.place.at[RECEIVER] = receiver
            values.append(self.value(tree))
        if self.place.has_run(RECEIVER) and (wide := [value for value in values if value.shape != (1, 1)]):
            found = size_text(wide[0].shape)
            raise tree.fault(f"the signal is {found} for each k; expected one number, as a receiver has one antenna")
        self.progress += 1
        return values

    def value(self, node: Node) -> Value:
        if isinstance(node, Number):
            return Value(np.full((1, 1), node.value))
        if isinstance(node, Reference):
            if node.name == self.formula.beam:
                raise node.fault(f"the beamformer {node} must follow its channel in a product, as in (...)*{node}")
            if node.name == self.formula.phases:
                return self.phases.value(as_column=bool(node.steps))
            return Value(self.formula.workspace.array(node, self.place))
        assert isinstance(node, Operation)
        (function, words), operands = OPERATIONS[node.operator], node.operands
        if node.operator == "*" and isinstance(last := operands[1], Reference) and last.name == self.formula.beam:
            function, words, operands = times_beam, "multiply {} by the beamformer", operands[:1]
        values = [self.value(operand) for operand in operands]
        try:
            result = function(*values)
        except Misfit as misfit:
            shown = [f"{part} ({size_text(value.shape)})" for part, value in zip(operands, values, strict=True)]
            raise operands[-1].fault(f"cannot {words.format(*shown, all=' and '.join(shown))}: {misfit}") from None
        self.progress += 1
        return result
