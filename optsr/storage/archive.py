"""Problems, results, bounds and comparisons as flat sets of named arrays, which .npz and .mat both hold."""

import hashlib
import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from optsr._inputs import InputError, choice
from optsr._version import FORMAT_VERSION, NEWEST_FORMAT_VERSION
from optsr.branching.angles.tree import AngleTree
from optsr.branching.elements.tree import ElementTree
from optsr.model.assumptions import ASSUMPTIONS
from optsr.model.channels import Channels
from optsr.model.checker import design_vectors
from optsr.model.conventions import CHANNEL_NAMES, is_diagonal_matrix
from optsr.model.problem import TARGET_NAMES, Problem
from optsr.readers.formats import read_variables
from optsr.readers.variable import Variable
from optsr.relaxation.bound import Bound, fits_format_1
from optsr.report.comparison import Comparison
from optsr.solvers.result import Result, Status
from optsr.storage.notation import notation_entries, restored_notation
from optsr.storage.versions import check_format_version

Saved = Problem | Result | Bound | Comparison
Entries = dict[str, Any]

CERTIFIED = "certified_"  # the prefix of `Comparison.certified`
_HASHED_AT_ONCE = 2**20  # numbers; a tree can have too many to hold as complex ones


def entries_of(thing: Saved) -> Entries:
    """Channels and phases go in the problem's own notation. What is absent or empty is left out."""
    problem = thing if isinstance(thing, Problem) else thing.problem
    model = problem._notation
    entries: Entries = {"format_version": _version_of(thing), "kind": type(thing).__name__.lower()}
    entries |= {name: value for name, value in vars(problem).items() if name in TARGET_NAMES}
    entries |= notation_entries(problem)
    for name, array in vars(problem.channels).items():
        if array is not None:
            entries[model.channel_name(name)] = model.channel(name, array if array.ndim == 2 else array[:, None])
    if bound := _bound_of(thing):
        entries |= {
            "bound_dbm": bound.power_dbm,
            "bound_converged": bound.converged,
            "bound_runtime_s": bound.runtime_s,
            "bound_failure": bound.failure,
            "bound_anchor_dbm": bound.anchor_dbm,
        }
        entries |= {"bound_mu": bound.mu, "bound_d": bound.d}
        entries |= {bound.tree.prefix + name: array for name, array in vars(bound.tree).items()} if bound.tree else {}
    if isinstance(thing, Result):
        entries |= _result_entries(thing)
    if isinstance(thing, Comparison):
        entries["environment"] = json.dumps(thing.environment)
        entries["certify_s"] = thing.certify_s
        for number, result in enumerate(thing.values(), 1):
            entries |= _result_entries(result, f"run{number}_")
        if thing.certified:
            entries |= _result_entries(thing.certified, CERTIFIED)
    entries = {
        # Doubles are what MATLAB users expect; an integer class would make their arithmetic round. A tree's codes
        # would be four times as large.
        name: value if isinstance(value, str) or name == AngleTree.prefix + "codes" else np.asarray(value) * 1.0
        for name, value in entries.items()
        if value is not None and (len(value) if isinstance(value, str) else np.size(value))
    }
    return entries | {"checksum": _checksum(entries)}


def _bound_of(thing: Saved) -> Bound | None:
    return thing if isinstance(thing, Bound) else getattr(thing, "bound", None)


def _version_of(thing: Saved) -> int:
    """Format 1 has no formulas, none of the `ASSUMPTIONS`, no status "stalled", and not every kind of bound."""
    bound, problem = _bound_of(thing), getattr(thing, "problem", thing)
    is_stalled = isinstance(thing, Result) and thing.status is Status.STALLED
    is_new = vars(problem).keys() & {"signal", *ASSUMPTIONS} or is_stalled or (bound and not fits_format_1(bound))
    return NEWEST_FORMAT_VERSION if is_new else FORMAT_VERSION


def _result_entries(result: Result, prefix: str = "") -> Entries:
    model = result.problem._notation
    names = ("solver", "runtime_s", "note", "power_dbm", "feasible", "gap_db")
    entries = {name: getattr(result, name) for name in names} | {"status": result.status.value}
    entries[model.beam_name] = result.w
    entries[model.phase_name] = None if result.phi is None else model.stored_phases(result.phi)
    entries |= {f"history_{name}": values for name, values in result.history.items()}
    return {prefix + name: value for name, value in entries.items()}


def _checksum(entries: Entries) -> str:
    """The same for .npz and .mat, though MATLAB pads shapes and drops an imaginary part of zero."""
    digest = hashlib.sha256()
    for name, value in sorted(entries.items()):
        if isinstance(value, str):
            digest.update(f"{name}:{len(value.encode())}:{value}".encode())
            continue
        flat = np.ravel(value)
        digest.update(f"{name}:{16 * len(flat)}:".encode())
        for first in range(0, len(flat), _HASHED_AT_ONCE):
            numbers = flat[first : first + _HASHED_AT_ONCE].astype("<c16").view("<f8") + 0.0
            digest.update(np.where(np.isnan(numbers), np.nan, numbers).tobytes())
    return digest.hexdigest()


def _real(array: np.ndarray) -> np.ndarray:
    """Raises TypeError on text and on complex numbers."""
    return array if array.dtype == np.uint16 else array.astype(float, casting="safe")


@dataclass(frozen=True)
class Archive:
    """The entries of a file that `save` wrote, taken as they are."""

    path: Path
    entries: Entries

    @classmethod
    def read(cls, path: Path) -> "Archive":
        if path.suffix.lower() in (".csv", ".md", ".tex", ".html", ".json"):
            raise InputError(f"{path} is a table, with no channels or certificate; expected a saved .npz or .mat file")
        if path.is_dir():
            raise InputError(f"{path} is a folder, and a sweep keeps no certificates; expected a .npz or .mat file")
        return cls.of(path, read_variables(path))

    @classmethod
    def of(cls, path: Path, listed: list[Variable]) -> "Archive":
        variables = {variable.name: variable for variable in listed}
        if "format_version" not in variables:
            raise InputError(f"{path} has no format_version; expected a file that optsr saved (load reads the others)")
        check_format_version(path, variables["format_version"].scalar())
        return cls(path, {name: variable.read() for name, variable in variables.items()})

    @property
    def intact(self) -> bool:
        rest = {name: value for name, value in self.entries.items() if name != "checksum"}
        return str(self.entries.get("checksum")) == _checksum(rest)

    def scalar(self, name: str) -> Any:
        value = self.entries[name]
        return value if isinstance(value, str) else value.item()

    def thing(self) -> Saved:
        try:
            kind = choice("kind", self.scalar("kind"), ("problem", "bound", "result", "comparison"))
            problem = self._problem()
            bound = self._bound(problem) if "bound_dbm" in self.entries or kind == "bound" else None
            results = [self._result(prefix, problem, bound) for prefix in self.result_prefixes()]
            if kind == "comparison":
                labelled = {result.solver: result for result in results}
                certify_s = float(self.scalar("certify_s")) if "certify_s" in self.entries else None
                certified = self._result(CERTIFIED, problem, bound) if CERTIFIED + "status" in self.entries else None
                environment = json.loads(self.scalar("environment"))
                return Comparison(problem, labelled, bound, environment, certify_s, certified)
            return results[0] if kind == "result" else bound if kind == "bound" and bound else problem
        except KeyError as error:
            raise InputError(f"{self.path} is damaged: it lacks {error}") from None
        except (ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{self.path} is damaged: {error}") from None

    def result_prefixes(self) -> list[str]:
        if self.scalar("kind") == "result":
            return [""]
        return [f"run{n}_" for n in range(1, len(self.entries)) if f"run{n}_status" in self.entries]

    def _flat(self, name: str) -> np.ndarray:
        return np.asarray(self.entries.get(name, ())).ravel()

    def _problem(self) -> Problem:
        present = self.entries.keys()
        model, settings = restored_notation(self.scalar, "signal" in present)
        stored = {role: self.entries.get(model.channel_name(role)) for role in CHANNEL_NAMES}
        channels = Channels(**{role: model.channel(role, array) for role, array in stored.items() if array is not None})
        return Problem(channels, **settings, **{name: self.scalar(name) for name in present & TARGET_NAMES})

    def _bound(self, problem: Problem) -> Bound:
        tree = None
        for kind in (ElementTree, AngleTree):
            if kind.prefix + "counts" in self.entries:
                arrays = {field.name: self._flat(kind.prefix + field.name) for field in fields(kind)}
                tree = kind(**{name: _real(array) for name, array in arrays.items()})
        mu, d = (_real(self._flat(name)) for name in ("bound_mu", "bound_d"))
        power_dbm, runtime_s = float(self.scalar("bound_dbm")), float(self.scalar("bound_runtime_s"))
        converged, failure = bool(self.scalar("bound_converged")), str(self.entries.get("bound_failure", ""))
        anchor_dbm = float(self.scalar("bound_anchor_dbm")) if "bound_anchor_dbm" in self.entries else None
        return Bound(power_dbm, mu, d, converged, runtime_s, problem, tree, failure, anchor_dbm)

    def _result(self, prefix: str, problem: Problem, bound: Bound | None) -> Result:
        model, w, phi = problem._notation, None, None
        if prefix + model.beam_name in self.entries:
            stored = np.asarray(self.entries.get(prefix + model.phase_name, ()))
            phases = model.phases(stored.diagonal() if is_diagonal_matrix(stored) else stored.ravel())
            w, phi = design_vectors(problem, self._flat(prefix + model.beam_name), phases)
        start = prefix + "history_"
        history = {name.removeprefix(start): self._flat(name) for name in self.entries if name.startswith(start)}
        solver, note = (str(self.entries.get(prefix + name, "")) for name in ("solver", "note"))
        status, runtime_s = Status(self.scalar(prefix + "status")), float(self.scalar(prefix + "runtime_s"))
        return Result(solver, problem, w, phi, status, runtime_s, history, note, bound)
