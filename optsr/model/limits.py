"""The largest problems that are accepted."""

from optsr._inputs import InputError
from optsr._machine import memory_shortfall

MAX_ANTENNAS = 512
MAX_ELEMENTS = 262_144
MAX_PRS = 256
MAX_PHASE_BITS = 24


def check_size(n_antennas: int, n_elements: int, n_prs: int) -> None:
    """Refuse sizes past the limits or the memory, before anything is allocated."""
    for what, size, limit in (
        ("antennas", n_antennas, MAX_ANTENNAS),
        ("elements", n_elements, MAX_ELEMENTS),
        ("PRs", n_prs, MAX_PRS),
    ):
        if size > limit:
            raise InputError(f"the problem has {size:,} {what}; the limit is {limit:,}")
    # The bound needs the most: about twelve complex copies of the channels and its preconditioner.
    if shortfall := memory_shortfall(n_elements * (200 * (n_antennas + n_prs) + 16_000)):
        raise InputError(f"a problem with {n_antennas} antennas, {n_elements:,} elements and {n_prs} PRs {shortfall}")
