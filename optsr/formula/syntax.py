"""The tree of a formula. Each node knows its place in the text, so that an error can point there."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from optsr._inputs import InputError

FUNCTIONS = {name: name for name in ("diag", "conj", "sqrt", "squeeze")} | {"transpose": ".'", "ctranspose": "'"}
RECEIVER, REALIZATION, ALL = "k", "r", ":"
_LONGEST_QUOTE = 60


@dataclass(frozen=True, eq=False)
class Node:
    source: str = field(repr=False)
    start: int
    end: int

    def __str__(self) -> str:
        text = " ".join(self.source[self.start : self.end].split())
        return text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 20]}...{text[-17:]}"

    def fault(self, message: str) -> InputError:
        return InputError(f"signal, character {self.start + 1}: {message}")

    def walk(self) -> Iterator["Node"]:
        yield self


@dataclass(frozen=True, eq=False)
class Number(Node):
    value: complex


class Step(NamedTuple):
    """`(indices)`, `{indices}` or `.field`. An index is ":", "k", "r" or a number counted from 1."""

    mark: str
    items: tuple[str | int, ...]


@dataclass(frozen=True, eq=False)
class Reference(Node):
    name: str
    steps: tuple[Step, ...]

    @property
    def is_whole(self) -> bool:
        """Whether it is `x` or `x(:)`."""
        return self.steps in ((), (Step("(", (ALL,)),))


@dataclass(frozen=True, eq=False)
class Operation(Node):
    """`operator` is as written, or "negate", or "," or ";" for the parts between square brackets."""

    operator: str
    operands: tuple[Node, ...]
    depth: int

    def walk(self) -> Iterator[Node]:
        yield self
        for operand in self.operands:
            yield from operand.walk()


def references(tree: Node) -> list[Reference]:
    return [node for node in tree.walk() if isinstance(node, Reference)]
