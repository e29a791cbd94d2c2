"""The arrays that could be channels, and what their values say about that."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optsr.formula.values import as_matlab
from optsr.model.conventions import is_diagonal_matrix
from optsr.model.units import from_db, to_db
from optsr.readers.catalog import route_of
from optsr.readers.variable import CELLS, STRUCTS, Variable

OUTER, INNER, LEADING = "<outer>", "<inner>", "<leading>"
COMPLEX, REAL, UNIT, DIAGONAL = "complex", "real", "of unit modulus", "diagonal"
_LOUDEST_PARTS_DB = 3  # above that, pairs of real numbers are likelier positions


@dataclass(frozen=True)
class Source:
    """An array, or equal arrays in the cells or a field of a container of the shape `outer`.

    Attributes:
        pattern: Its text in a formula, with `OUTER` and `INNER` in the places of its indices, or
            `LEADING` for the inner ones before a fixed last one.
        uses: The names of the arrays in it. It has two where it joins a real and an imaginary part.
        nature: `COMPLEX`, as channels are, or `REAL`, `UNIT` or `DIAGONAL`.
    """

    pattern: str
    uses: tuple[str, ...]
    outer: tuple[int, ...]
    shape: tuple[int, ...]
    nature: str
    gain_db: float

    @property
    def name(self) -> str:
        return self.uses[0]


def formula_names(variables: Sequence[Variable]) -> list[str]:
    """Each variable's name in a formula. It has its file's stem only where another file holds the same."""
    routes = [route_of(variable) for variable in variables]
    counts = Counter(tuple(route[1:]) for route in routes)
    return [".".join(route if counts[tuple(route[1:])] > 1 else route[1:]) for route in routes]


def sources_in(variable: Variable, name: str) -> list[Source]:
    """Reads the variable. An array gives itself, a cell array its cells, and a struct array each of its fields."""
    if variable.kind == "numbers":
        groups = [(name + INNER, name, [variable])]
    elif variable.kind == CELLS:
        groups = [(f"{name}{{{OUTER}}}{INNER}", name, list(variable.members().flat))]
    elif variable.kind == STRUCTS and (structs := list(variable.members().flat)):
        groups = [
            (f"{name}({OUTER}).{field}{INNER}", f"{name}.{field}", [struct[field] for struct in structs])
            for field in structs[0]
        ]
    else:
        return []
    outer = () if variable.kind == "numbers" else variable.shape
    return [
        Source(pattern, (used,), outer, *_survey(members))
        for pattern, used, members in groups
        if len({(member.kind, member.shape) for member in members}) == 1
        and members[0].kind == "numbers"
        and all(members[0].shape)
    ]


def _survey(members: Sequence[Variable]) -> tuple[tuple[int, ...], str, float]:
    natures, powers = set(), []
    for member in members:
        array = as_matlab(member.read())
        with np.errstate(all="ignore"):
            powers.append(np.mean(np.square(np.abs(array), dtype=float)))
        if not np.iscomplexobj(array) or not array.imag.any():
            natures.add(REAL)
        else:
            is_unit = np.allclose(np.abs(array), 1, atol=1e-3)
            natures.add(DIAGONAL if is_diagonal_matrix(array) else UNIT if is_unit else COMPLEX)
    nature = natures.pop() if len(natures) == 1 else COMPLEX
    power = float(np.mean(powers))
    return array.shape, nature, to_db(power) if math.isfinite(power) else math.nan


def with_parts_joined(sources: Sequence[Source]) -> list[Source]:
    """`X_real` and `X_imag`, or `Xre` and `Xim`, become one complex source. So do X(..., 1) and X(..., 2)."""
    real = {source.name: source for source in sources if source.nature == REAL}
    joined, taken = [], set[str]()
    for name, part in real.items():
        for other in filter(None, map(real.get, _imaginary_names(name))):
            if (other.outer, other.shape) == (part.outer, part.shape):
                gain_db = to_db(from_db(part.gain_db) + from_db(other.gain_db))
                pattern = f"({part.pattern} + 1i*{other.pattern})"
                joined.append(replace(part, pattern=pattern, uses=(name, other.name), nature=COMPLEX, gain_db=gain_db))
                taken |= {name, other.name}
        if len(part.shape) > 2 and part.shape[-1] == 2 and part.gain_db < _LOUDEST_PARTS_DB and name not in taken:
            first, second = (part.pattern.replace(INNER, f"({LEADING},{index})") for index in (1, 2))
            pattern, gain_db = f"({first} + 1i*{second})", part.gain_db + to_db(2)
            joined.append(replace(part, pattern=pattern, shape=part.shape[:-1], nature=COMPLEX, gain_db=gain_db))
            taken.add(name)
    return joined + [source for source in sources if source.name not in taken]


def _imaginary_names(name: str) -> Iterator[str]:
    for real, imaginary in (("real", "imag"), ("real", "img"), ("re", "im")):
        for case in (str.lower, str.title, str.upper):
            for match in re.finditer(case(real), name):
                yield name[: match.start()] + case(imaginary) + name[match.end() :]
