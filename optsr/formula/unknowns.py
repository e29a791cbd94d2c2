"""Which of a formula's names are the beamformer and the phases. All others are channels.

A whole workspace may hold the user's own design under any name, so what is in doubt is refused.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

from optsr._inputs import InputError
from optsr.formula.syntax import Node, Operation, Reference, references
from optsr.formula.workspace import Workspace
from optsr.model.conventions import is_diagonal_matrix
from optsr.readers.variable import size_text

USUAL_PHASE_NAMES = re.compile(r"(?i)(theta|phi|psi|phases?)(?![a-z]).*|v\d*(_.*)?")
_USUAL_BEAM_NAMES = re.compile(r"[wWf](\d*|k|_.*)|[wW]opt|(?i:beam|precod).*")
_FAINT = 0.1  # no design's phases are all this small, unless they are zeros
_LEAVE_OUT = "end each term with the beamformer, and leave out the symbol, the power and the noise"


@dataclass(frozen=True)
class _Candidate:
    """A name that could be the phases. `is_like_phases` speaks of the values that the files hold under it."""

    reference: Reference
    is_in_diag: bool
    is_stored: bool
    is_like_phases: bool = False

    @property
    def is_usual(self) -> bool:
        return bool(USUAL_PHASE_NAMES.fullmatch(self.reference.name))


def find_unknowns(tree: Node, workspace: Workspace) -> tuple[str, str | None]:
    """The names of the beamformer and of the phases, after a check that the files hold all the others."""
    beam = _beam(tree)
    others = [reference for reference in references(tree) if reference.name != beam]
    for reference in others:
        if reference.name == "w":
            raise reference.fault(f"w is followed by {beam}; {_LEAVE_OUT}")
    in_diag = names_in_diag(tree)
    found = (_candidate(reference, reference.name in in_diag, workspace) for reference in others[::-1])
    phases = _phases([*{one.reference.name: one for one in found if one}.values()], workspace)
    for reference in others:
        if reference.name == phases and not reference.is_whole:
            raise reference.fault(f"{reference} is taken as the phases, which are one set for all; write a plain name")
        if reference.name != phases and not workspace.root(reference.name):
            raise reference.fault(_missing(reference.name, workspace))
    if all(reference.name == phases for reference in others):
        raise tree.fault(f"{tree} names no channel in {workspace.catalog}, since {beam} is taken as the beamformer")
    return beam, phases


def names_in_diag(tree: Node) -> set[str]:
    names = set()
    for node in tree.walk():
        if isinstance(node, Operation) and node.operator == "diag":
            inner = node.operands[0]
            while isinstance(inner, Operation) and inner.operator in ("'", ".'", "conj"):
                inner = inner.operands[0]
            names |= {inner.name} if isinstance(inner, Reference) else set()
    return names


def check_stored_beam(tree: Node, beam: str, n_antennas: int, workspace: Workspace) -> None:
    """A channel would pass as the beamformer where `*w` is left out, and so would a symbol that follows it."""
    stored = None if beam in ("w", "W") else workspace.root(beam)
    is_siso = stored and math.prod(stored.shape) == 1 and _USUAL_BEAM_NAMES.fullmatch(beam)
    if stored and not is_siso and (n_antennas == 1 or n_antennas not in stored.shape):
        shape = size_text(stored.shape or (1, 1))
        raise tree.fault(f"the last factor is the beamformer, but {stored} is {shape}; end the formula in *w")


def _beam(tree: Node) -> str:
    node, before = tree, None
    while isinstance(node, Operation) and node.operator in ("+", "-", "*", "/", "./", ".*", ";", "negate"):
        before = node.operands[0] if node.operator == "*" else None
        node = node.operands[0 if "/" in node.operator else -1]
    if not isinstance(node, Reference):
        raise node.fault(f"the formula ends in {node}; {_LEAVE_OUT}, as in (...)*w")
    for reference in references(tree):
        if reference.name == node.name and not reference.is_whole:
            raise reference.fault(
                f"{reference} is taken as the beamformer, which is the last factor and one for all; write (...)*w"
            )
    if not _USUAL_BEAM_NAMES.fullmatch(node.name) and isinstance(before, Operation) and before.operator == "*":
        rest, factor = before.operands
        scales_both_links = isinstance(rest, Operation) and rest.operator in ("+", "-")
        if isinstance(factor, Reference) and (scales_both_links or _USUAL_BEAM_NAMES.fullmatch(factor.name)):
            raise factor.fault(f"{factor} is followed by {node}; {_LEAVE_OUT}. If {node} is the beamformer, call it w")
    return node.name


def _candidate(reference: Reference, in_diag: bool, workspace: Workspace) -> _Candidate | None:
    usual = bool(USUAL_PHASE_NAMES.fullmatch(reference.name))
    if not (variable := workspace.root(reference.name)):
        is_free = reference.is_whole and reference.name not in ("i", "j")
        return _Candidate(reference, in_diag, is_stored=False) if is_free or usual else None
    is_surely = reference.name.lower() == "theta" or (usual and in_diag)
    try:
        stored = workspace.content(variable) if variable.kind == "numbers" and reference.is_whole else None
    except InputError:
        stored = None
    if stored is not None and is_diagonal_matrix(stored):
        stored = stored.diagonal()
    if stored is None or not stored.size or max(stored.shape) < stored.size:
        return _Candidate(reference, in_diag, is_stored=True) if is_surely else None
    sizes, is_real = np.abs(stored.astype(complex)), not np.imag(stored).any()
    # Solvers leave moduli somewhat below 1. A real vector is a path loss, unless it holds signs or zeros.
    like_phases = bool((sizes == 1).all() or not sizes.any() if is_real else (abs(sizes - 0.75) < 0.251).all())
    if not is_surely and (0 < sizes.max() < _FAINT or (stored.size == 1 and not in_diag)):
        return None
    return _Candidate(reference, in_diag and not is_real, is_stored=True, is_like_phases=like_phases)


def _phases(candidates: list[_Candidate], workspace: Workspace) -> str | None:
    """A usual name decides; then one in diag that the files lack; then all signs must point at one name."""
    absent = [one for one in candidates if not one.is_stored]
    if leaders := [one for one in candidates if one.is_usual]:
        if any(one in absent for one in leaders):  # a stored v may well be a steering vector
            leaders = [one for one in leaders if one in absent or (one.is_like_phases and one.reference.name != "v")]
    elif not (leaders := [one for one in absent if one.is_in_diag]):
        for one in absent:
            if workspace.catalog.nearest(one.reference.name, cutoff=0.75):  # likelier a slip than the phases
                raise one.reference.fault(_missing(one.reference.name, workspace))
        leaders = [one for one in candidates if one.is_like_phases or one in absent or (one.is_in_diag and not absent)]
        if len(leaders) == 1 and not (absent or leaders[0].is_like_phases):
            leaders = candidates  # diag alone decides only where nothing else could be a design
    if len(leaders) > 1:
        first, second, *_ = sorted((one.reference for one in leaders), key=lambda reference: reference.start)
        lacks = [workspace.catalog.lacks(one.reference.name) for one in absent if one in leaders and not one.is_usual]
        raise second.fault(
            "; ".join([*lacks[:1], f"{first} and {second} could both be the phases. If one is, call it theta. "])
            + "If both are, join the surfaces, as in [Hr1; Hr2]'*diag(theta)*[G1; G2]"
        )
    return leaders[0].reference.name if leaders else None


def _missing(name: str, workspace: Workspace) -> str:
    return f"write the imaginary unit as 1{name}" if name in ("i", "j") else workspace.catalog.lacks(name)
