"""The ways in which a source can be one link, each with its text in a formula."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from optsr.formula.syntax import ALL, REALIZATION, RECEIVER
from optsr.inspection.sources import INNER, LEADING, OUTER, Source

ROWS, COLUMNS = "rows", "columns"


@dataclass(frozen=True)
class Part:
    """A source with a label for each axis, outer ones first: `ROWS`, `COLUMNS`, k, r, or None at length one."""

    source: Source
    labels: tuple[str | None, ...]

    def length(self, label: str) -> int:
        lengths = self.source.outer + self.source.shape
        return lengths[self.labels.index(label)] if label in self.labels else 1

    @property
    def inner(self) -> list[str | None]:
        return list(self.labels[len(self.source.outer) :])

    @property
    def wants_k(self) -> bool:
        """Whether its receivers lie in cells, or behind an axis of length one, where users would index them."""
        inner = self.inner
        return RECEIVER in self.labels and (RECEIVER not in inner or None in inner[: inner.index(RECEIVER)][:2])

    @property
    def is_adjoint(self) -> bool:
        """A link that is stored in columns is nearly always used with ', and one in rows as it is."""
        first = next((label for label in self.inner if label != REALIZATION), None)
        return first == COLUMNS or (COLUMNS not in self.inner and first is None and self.source.shape != (1, 1))

    def text(self, by_k: bool) -> tuple[str, bool]:
        """The slice for one r, and for one k or all; and whether it must be transposed to lie in rows and columns."""
        indexed = (REALIZATION, RECEIVER) if by_k else (REALIZATION,)
        inner, outer = self.inner, self.labels[: len(self.source.outer)]
        indices = ",".join(label if label and label in indexed else ALL for label in inner)
        outer_indices = [label or "1" for label in outer]
        text = self.source.pattern.replace(INNER, f"({indices})" if indices.strip(":,") else "").replace(
            LEADING, indices
        )
        text = text.replace(OUTER, ",".join([*filter(None, outer)] if sum(map(bool, outer)) == 1 else outer_indices))
        kept = [None if label in indexed else label for label in inner]
        if any(kept[2:]):
            text, kept = f"squeeze({text})", [*filter(None, kept), None]
        return text, kept[0] == COLUMNS or kept[1] in (ROWS, RECEIVER)


@dataclass(frozen=True)
class Link:
    """One part, or one for each receiver. `tags` are what their names differ in."""

    parts: tuple[Part, ...]
    tags: tuple[str, ...] = ()

    def length(self, label: str) -> int:
        return sum(part.length(label) for part in self.parts) if label == RECEIVER else self.parts[0].length(label)

    @property
    def uses(self) -> list[str]:
        return [name for part in self.parts for name in part.source.uses]

    @property
    def main(self) -> Part:
        return self.parts[-1]

    def text(self, by_k: bool) -> str:
        slices, adjoint = [part.text(by_k) for part in self.parts], self.main.is_adjoint
        if len(slices) > 1 and all(flip for _, flip in slices):
            slices = [(f"[{', '.join(text for text, _ in slices)}]", True)]
        rows = [
            text + ("'" if adjoint else ".'") if flip else f"conj({text})" if adjoint else text for text, flip in slices
        ]
        return f"[{'; '.join(rows)}]" if len(rows) > 1 else rows[0]


def links_from(sources: Sequence[Source], labels: Sequence[str]) -> list[Link]:
    return [Link((part,)) for source in sources for part in _parts(source, labels)]


def _parts(source: Source, labels: Sequence[str]) -> Iterator[Part]:
    lengths, n_outer = source.outer + source.shape, len(source.outer)
    axes = [axis for axis, length in enumerate(lengths) if length > 1]
    for chosen in itertools.permutations(labels, len(axes)):
        by_axis = dict(zip(axes, chosen, strict=True))
        inner = [label for axis, label in by_axis.items() if axis >= n_outer]
        if REALIZATION not in inner[1:-1] and {ROWS, COLUMNS}.isdisjoint(chosen[: len(chosen) - len(inner)]):
            yield Part(source, tuple(map(by_axis.get, range(len(lengths)))))


def families(links: Sequence[Link]) -> list[Link]:
    """Join the links whose names differ in one number, word or letter: hd1 and hd2, h_bob and h_eve, h0 and h."""
    groups: dict[tuple, dict[str, Part]] = defaultdict(dict)
    for part in (link.main for link in links if not link.main.wants_k):
        name = part.source.name
        spans = {
            match.span()
            for word in (r"\d+", r"(?<=_)[A-Za-z]+", r"(?<=.)[A-Za-z]")
            for match in re.finditer(word, name)
        }
        for start, end in {(len(name), len(name)), *(spans if part.length(RECEIVER) == 1 else ())}:
            sizes = part.length(COLUMNS), part.length(REALIZATION), part.source.nature
            groups[name[:start], name[end:], sizes].setdefault(name[start:end], part)
    joined = {}
    for group in groups.values():
        tags = tuple(sorted(group, key=lambda tag: (not tag, tag.zfill(9))))
        if len(tags) > 1 and ("" not in tags or tags == ("0", "")):
            parts = tuple(group[tag] for tag in tags)
            joined[parts] = Link(parts, tags)
    return list(joined.values())
