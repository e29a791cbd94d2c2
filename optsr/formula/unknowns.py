"""Which of a formula's names are the beamformer and the phases. All others are channels."""

import math
import re

import numpy as np

from optsr._inputs import InputError
from optsr.formula.syntax import Node, Operation, Reference, references
from optsr.formula.workspace import Workspace
from optsr.model.conventions import is_diagonal_matrix
from optsr.readers.variable import size_text

USUAL_PHASE_NAMES = re.compile(r"(?i)(theta|phi|psi|phases?)(?![a-z]).*|v(_.*)?")
_PASSED_THROUGH = ("'", ".'", "conj")


def is_unit_modulus(array: np.ndarray) -> bool:
    return bool(np.allclose(np.abs(array), 1, atol=1e-3))


def find_unknowns(tree: Node, workspace: Workspace) -> tuple[str, str | None]:
    """The names of the beamformer and of the phases, after a check that the files hold all the others."""
    beam = _last_factor(tree)
    others = [reference for reference in references(tree) if reference.name != beam]
    phases = _phases(tree, others, workspace)
    for reference in references(tree):
        if reference.name in (beam, phases):
            if reference.steps:
                raise reference.fault(
                    f"{reference} is part of the design, which is one for all receivers; drop its index"
                )
        elif reference.name == "w":
            raise reference.fault(f"w is followed by {beam}, which is taken as the beamformer; end each term with w")
        elif not workspace.root(reference.name):
            raise reference.fault(_missing(reference.name, phases, workspace))
    if all(reference.name == phases for reference in others):
        raise tree.fault(f"{tree} names no channel in {workspace.catalog}, since {beam} is taken as the beamformer")
    return beam, phases


def names_in_diag(tree: Node) -> set[str | None]:
    return {_bare(node.operands[0]) for node in tree.walk() if isinstance(node, Operation) and node.operator == "diag"}


def check_stored_beam(tree: Node, beam: str, n_antennas: int, workspace: Workspace) -> None:
    """Where the user left out `*w`, the last channel would pass as the beamformer."""
    stored = None if beam in ("w", "W") else workspace.root(beam)
    if stored and math.prod(stored.shape) > 1 and (n_antennas == 1 or n_antennas not in stored.shape):
        raise tree.fault(
            f"the last factor is the beamformer, but {stored} is {size_text(stored.shape)}; end the formula in *w"
        )


def _last_factor(node: Node) -> str:
    while isinstance(node, Operation) and node.operator in ("+", "-", "*", "/", "./", ".*", ";", "negate"):
        node = node.operands[0 if "/" in node.operator else -1]
    if not isinstance(node, Reference):
        raise node.fault(f"the formula ends in {node}; expected the beamformer as its last factor, as in (...)*w")
    return node.name


def _phases(tree: Node, candidates: list[Reference], workspace: Workspace) -> str | None:
    """The name with the most signs of being the phases. A whole workspace may hold the user's own design."""
    in_diag = names_in_diag(tree)
    signs = {reference.name: _signs(reference, reference.name in in_diag, workspace) for reference in candidates}
    most = max(signs.values(), default=0)
    leaders = [name for name, count in signs.items() if count == most]
    if not most:
        return None
    if len(leaders) > 1 and any(map(workspace.root, leaders)):
        raise tree.fault(f"{leaders[0]} or {leaders[1]} could be the phases; call the phases theta")
    return leaders[0]


def _signs(reference: Reference, in_diag: bool, workspace: Workspace) -> int:
    """Being absent from the files counts 3. Standing in diag, a usual name, and values like phases count 2 each."""
    usual = bool(USUAL_PHASE_NAMES.fullmatch(reference.name))
    if not (variable := workspace.root(reference.name)):
        plausible = in_diag or usual or not (reference.steps or reference.name in ("i", "j", "w"))
        return plausible * (3 + 2 * in_diag + 2 * usual)
    if not (in_diag or usual) and (reference.steps or variable.kind != "numbers"):
        return 0
    try:
        stored = workspace.content(variable) if variable.kind == "numbers" else None
    except InputError:
        stored = None
    if stored is None:
        return 2 * in_diag + 2 * usual
    like_phases = is_diagonal_matrix(stored) or (max(stored.shape) == stored.size > 1 and is_unit_modulus(stored))
    in_diag &= usual or like_phases or (np.iscomplexobj(stored) and not reference.steps)  # else it is a path loss
    # Alone, neither a name nor values suffice: a steering vector has unit modulus too.
    return 2 * (in_diag + usual + like_phases) if in_diag or (usual and like_phases) else 0


def _bare(node: Node) -> str | None:
    while isinstance(node, Operation) and node.operator in _PASSED_THROUGH:
        node = node.operands[0]
    return node.name if isinstance(node, Reference) else None


def _missing(name: str, phases: str | None, workspace: Workspace) -> str:
    if name in ("i", "j"):
        return f"write the imaginary unit as 1{name}"
    if phases and USUAL_PHASE_NAMES.fullmatch(name):
        return f"{phases} and {name} are two sets of phases; join the surfaces, as in [Hr1; Hr2]'*diag(theta)*[G1; G2]"
    return workspace.catalog.lacks(name) + (f"; {phases} is taken as the phases" if phases else "")
