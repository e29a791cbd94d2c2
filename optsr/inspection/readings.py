"""The formulas that fit some sources, the likeliest first."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from optsr._inputs import InputError
from optsr.formula.evaluation import Formula
from optsr.formula.syntax import REALIZATION, RECEIVER
from optsr.formula.workspace import Workspace
from optsr.inspection.links import COLUMNS, ROWS, Link, families, links_from
from optsr.inspection.ranking import NO_CHANNEL, link_cost, source_cost, whole_cost
from optsr.inspection.sources import Source

# These keep a workspace of hundreds of arrays quick. Each keeps the likeliest.
_MOST_SOURCES, _MOST_OF_A_SIZE, _MOST_TRIED = 200, 8, 40

Links = dict[str, Link]


@dataclass(frozen=True)
class Reading:
    signal: str
    antennas: int
    elements: int
    receivers: int
    realizations: int
    sources: list[Source]
    has_direct_link: bool


def readings(sources: Sequence[Source], workspace: Workspace) -> Iterator[Reading]:
    """Each is loaded before it is offered. None has more arrays that are no channels than the first has."""
    usable = [
        source for source in sources if math.isfinite(source.gain_db) and source.name not in ("w", "theta", "Theta")
    ]
    usable = sorted(usable, key=lambda source: (source_cost(source), -math.prod(source.shape)))[:_MOST_SOURCES]
    least = math.inf
    for cost, links in heapq.nsmallest(_MOST_TRIED, _fits(usable), key=lambda fit: fit[0]):
        if cost > least + NO_CHANNEL / 2:
            return
        try:
            formula = Formula(_signal(links), workspace)
            arrays = formula.read(0)[0].arrays
        except InputError:  # as for cascaded channels of too high a rank
            continue
        least = min(least, cost)
        used = [part.source for link in links.values() for part in link.parts]
        (antennas, elements), receivers = arrays["G"].shape, arrays["h"].shape[1]
        yield Reading(formula.text, antennas, elements, receivers, formula.n_realizations, used, "direct" in links)


def _fits(sources: Sequence[Source]) -> Iterator[tuple[float, Links]]:
    fans = links_from(sources, (COLUMNS, RECEIVER, REALIZATION))
    fans += families(fans)
    matrices = links_from(sources, (ROWS, COLUMNS, RECEIVER, REALIZATION))
    matrices = [link for link in matrices if link.length(ROWS) > 1]
    direct = _by_size("direct", fans, COLUMNS, RECEIVER)
    reflected: dict[int, list[tuple[float, Link]]] = defaultdict(list)
    for (elements, _), group in _by_size("reflected", fans, COLUMNS, RECEIVER).items():
        reflected[elements] += group

    def hops() -> Iterator[tuple[float, Links, int, int, int]]:
        plain = [link for link in matrices if link.length(RECEIVER) == 1]
        for (elements, antennas), group in _by_size("incident", plain, ROWS, COLUMNS).items():
            for cost, incident in group:
                for more, link in reflected[elements]:
                    yield (
                        cost + more,
                        {"reflected": link, "incident": incident},
                        antennas,
                        elements,
                        link.length(RECEIVER),
                    )
        for (elements, antennas, receivers), group in _by_size("cascaded", matrices, ROWS, COLUMNS, RECEIVER).items():
            yield from ((cost, {"cascaded": link}, antennas, elements, receivers) for cost, link in group)

    for cost, links, antennas, elements, receivers in hops():
        # Alone, any matrix would pass as the cascaded channel of one receiver, or of one antenna.
        if _agree(links) and ("incident" in links or min(antennas, receivers) > 1):
            yield cost + whole_cost(links, antennas, elements), links
        for more, link in direct[antennas, receivers]:
            if _agree(whole := {"direct": link} | links):
                yield cost + more + whole_cost(whole, antennas, elements), whole


def _by_size(role: str, links: Sequence[Link], *labels: str) -> dict[tuple[int, ...], list[tuple[float, Link]]]:
    groups: dict[tuple[int, ...], list[tuple[float, Link]]] = defaultdict(list)
    for cost, link in sorted(((link_cost(role, link), link) for link in links), key=lambda pair: pair[0]):
        if len(group := groups[tuple(map(link.length, labels))]) < _MOST_OF_A_SIZE:
            group.append((cost, link))
    return groups


def _agree(links: Links) -> bool:
    """No array is used twice, the stacks are equally deep, and joined receivers come in the same order."""
    uses = [name for link in links.values() for name in link.uses]
    depths = {link.length(REALIZATION) for link in links.values()} - {1}
    tags = {link.tags for role, link in links.items() if role != "incident"}
    return len(set(uses)) == len(uses) and len(depths) <= 1 and len(tags) == 1


def _signal(links: Links) -> str:
    by_k = "cascaded" in links or any(link.main.wants_k for link in links.values())
    texts = {role: link.text(by_k) for role, link in links.items()}
    reflected = ("theta.'*{cascaded}" if "cascaded" in links else "{reflected}*diag(theta)*{incident}").format(**texts)
    return f"({texts['direct']} + {reflected})*w" if "direct" in links else f"{reflected}*w"
