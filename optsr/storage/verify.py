"""`verify`: recheck a saved file with no solver."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from optsr._inputs import InputError
from optsr.model.problem import Problem
from optsr.readers.catalog import PathLike
from optsr.relaxation.bound import Bound, recheck
from optsr.report.comparison import Comparison
from optsr.solvers.result import Result
from optsr.storage.archive import CERTIFIED, Archive


@dataclass(frozen=True)
class Verification:
    """Each of the file's claims with whether it holds. It is true if all do."""

    problem: Problem
    claims: list[tuple[str, bool]]

    def __bool__(self) -> bool:
        return all(holds for _, holds in self.claims)

    def __str__(self) -> str:
        lines = [f"{'ok    ' if holds else 'FAILED'}  {claim}" for claim, holds in self.claims]
        return "\n".join([str(self.problem), "", *lines, "", "Verified." if self else "NOT verified."])


def verify(path: PathLike, *, progress: bool | None = None) -> Verification:
    """Recompute every saved power, feasibility, bound and gap from the file's own channels and certificate.

    A large tree from `certify` is checked on all cores. `progress` shows that; by default only on a terminal.
    """
    archive = Archive.read(Path(path).expanduser())
    thing = archive.thing()
    if isinstance(thing, Problem):
        raise InputError(f"{path} holds only a problem; expected a saved result, bound or comparison")
    claims = [("the file is unchanged since it was saved", archive.intact)]
    if bound := thing if isinstance(thing, Bound) else thing.bound:
        proves = "that no design is feasible" if bound.infeasible else f"the bound of {bound.power_dbm:.4f} dBm"
        found = recheck(bound, thing.problem, progress)
        if bound.tree:
            claims.append((f"the leaves of the tree, {bound.tree.n_leaves:,} in all, cover every design", found.covers))
        claims.append((f"the certificate proves {proves}", found.holds))
    results = [*thing.values()] if isinstance(thing, Comparison) else [thing] if isinstance(thing, Result) else []
    for prefix, result in zip(archive.result_prefixes(), results, strict=False):
        claims.append(_result_claim(archive, prefix, result))
    if isinstance(thing, Comparison) and thing.certified:
        claims.append(_result_claim(archive, CERTIFIED, thing.certified))
    if len(results) != len(archive.result_prefixes()):
        claims.append(("the results have distinct labels", False))
    return Verification(thing.problem, claims)


def _result_claim(archive: Archive, prefix: str, result: Result) -> tuple[str, bool]:
    try:
        feasible, power_dbm, gap_db = (float(archive.scalar(prefix + n)) for n in ("feasible", "power_dbm", "gap_db"))
    except (KeyError, ValueError, TypeError):
        return f"{result.solver} states its feasibility, power and gap", False
    recomputed = [result.feasible, result.power_dbm, result.gap_db]
    holds = bool(np.allclose([feasible, power_dbm, gap_db], recomputed, rtol=0, atol=1e-6, equal_nan=True))
    if result.status == "proved infeasible" and result.bound:
        holds &= result.bound.infeasible
    claim = f"{result.solver} {_in_words(bool(feasible), power_dbm, gap_db)}"
    return claim if holds else f"{claim}; recomputed, it {_in_words(result.feasible, *recomputed[1:])}", holds


def _in_words(feasible: bool, power_dbm: float, gap_db: float) -> str:
    if math.isnan(power_dbm) and not feasible:
        return "has no design"
    gap = "" if math.isnan(gap_db) else f", with a gap of {gap_db:.4f} dB"
    return f"is {'feasible' if feasible else 'infeasible'} at {power_dbm:.4f} dBm{gap}"
