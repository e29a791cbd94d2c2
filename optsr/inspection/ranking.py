"""How unlikely a reading is. Each oddity adds to its cost, and each link that it explains takes from it."""

import math
import re

from optsr.formula.syntax import REALIZATION, RECEIVER
from optsr.formula.unknowns import USUAL_PHASE_NAMES
from optsr.inspection.links import Link
from optsr.inspection.sources import COMPLEX, UNIT, Source

NO_CHANNEL = 100  # no other signs can make up for it
EXPLAINED = 10
STRONG_SIGN, WEAK_SIGN = 3, 1
NEAR_0_DB = 10  # any real link loses more

# A transmitter is b, a, t or s; the RIS is i or r; a receiver is u, d, k or b.
_TELLING_NAMES = {
    "direct": r"direct|dir$|^h?_?d|(?<![a-z])(h?(bs?|ap?|tx?|s)_?2?(ue?|user|rx|d)|a[be])(?![a-z])",
    "incident": r"(?<![a-z])[hg]?(bs?|ap?|p?tx?|s)_?2?(i|r|ris|irs)(?![a-z])",
    "reflected": r"(?<![a-z])(hr|[hg]?(i|r|ris|irs)_?2?(ue?|user|rx|d|k|b|e))(?![a-z])",
    "cascaded": r"casc|^h_?c",
}
_PAPER_NAMES = {"direct": "h", "incident": "G", "reflected": "g"}
_DESIGN_NAMES = re.compile(r"(?i)[wv](_|\d|$)|.*(opt|best|star|init)\d*$|beam|precod")
_USUAL_SPREAD_DB, _DB_PER_COST = 30, 5


def source_cost(source: Source) -> float:
    leaf = source.name.rpartition(".")[2]
    is_design = bool(_DESIGN_NAMES.match(leaf) or USUAL_PHASE_NAMES.fullmatch(leaf))
    if source.nature == UNIT and sum(length > 1 for length in source.shape) > 1 and not is_design:
        return STRONG_SIGN  # a line-of-sight channel without its path loss
    return NO_CHANNEL * (source.nature != COMPLEX) + 1.5 * EXPLAINED * is_design


def link_cost(role: str, link: Link) -> float:
    source, inner = link.main.source, [label for label in link.main.inner if label]
    leaf = source.name.rpartition(".")[2]
    cost = max(source_cost(part.source) for part in link.parts) - EXPLAINED - WEAK_SIGN * (len(link.parts) > 1)
    if told := [other for other, pattern in _TELLING_NAMES.items() if re.search(pattern, leaf.lower())]:
        cost += -STRONG_SIGN if role in told else STRONG_SIGN
    cost -= WEAK_SIGN * (leaf == _PAPER_NAMES.get(role))
    # Between equals: stacks on the last axis, G as Nr x Nt, and the shorter name, since GH is a copy of G.
    unusual = (inner[:1] == [REALIZATION]) + (role == "incident" and link.main.is_adjoint)
    return cost + WEAK_SIGN / 4 * unusual + len(leaf) * 1e-3


def whole_cost(links: dict[str, Link], antennas: int, elements: int) -> float:
    """What no link shows alone: the sizes, the stacks, and the direct link's gain beside the reflected one's."""
    receivers = max(link.length(RECEIVER) for link in links.values())
    stacked = {role for role, link in links.items() if link.length(REALIZATION) > 1}
    strong = [elements < antennas, elements < receivers, antennas == 1, receivers > 16, "direct" not in links]
    strong += [0 < len(stacked) < len(links), stacked == {"incident"}]
    depth = max(link.length(REALIZATION) for link in links.values())
    strong += [depth > 1 and len(stacked) < len(links) and depth in (antennas, elements, receivers)]
    cost = STRONG_SIGN * sum(strong) + WEAK_SIGN * (1.5 * (antennas < receivers) + (receivers == 1))
    gains = {role: link.main.source.gain_db for role, link in links.items()}
    # Designs are near 0 dB, and channels all have their path loss or all lack it.
    if min(gains.values()) < -_USUAL_SPREAD_DB and min(map(abs, gains.values())) < NEAR_0_DB:
        cost += 0.8 * EXPLAINED
    if "direct" not in links:
        return cost
    if "reflected" in links:  # people store both of a receiver's links the same way round
        cost += WEAK_SIGN / 2 * (links["direct"].main.is_adjoint != links["reflected"].main.is_adjoint)
    excess = gains.pop("direct") - sum(gains.values()) - 10 * math.log10(elements)
    # A blocked direct link is ordinary. One far above the reflected link is more likely a beamformer.
    return cost + min(max(abs(excess) - _USUAL_SPREAD_DB, 0) / _DB_PER_COST, math.inf if excess > 0 else STRONG_SIGN)
