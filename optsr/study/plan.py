"""What a sweep will run, and the description by which its folder knows it."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from optsr._inputs import InputError, choice
from optsr.model.assumptions import PERFECT, errors_in, warn_of_idle_details, without_defaults
from optsr.model.problem import TARGET_NAMES, Problem
from optsr.model.scenario import SETTING_NAMES, Scenario
from optsr.report.comparison import problem_data
from optsr.report.summary import Row, count_runs
from optsr.solvers.run import Method
from optsr.storage.sweep_record import Settings, points_of, storable
from optsr.storage.sweep_rows import run_key
from optsr.study.digest import digest
from optsr.study.identity import identity
from optsr.study.task import Task, known_bounds

_MAX_RUNS = 10_000_000


@dataclass(frozen=True)
class Plan:
    """Making one validates every point, so that a bad value is refused before any work."""

    sources: Sequence[Scenario] | Sequence[Problem]  # one scenario, or a problem for each trial
    vary: dict[str, list[Any]]
    systems: list[str]
    methods: dict[str, Method]
    trials: int
    seed: int
    bound: bool
    time_limit_s: float | None
    certify_s: float | None

    def __post_init__(self) -> None:
        if self.n_runs > _MAX_RUNS:
            raise InputError(f"the sweep has {self.n_runs:,} runs; the limit is {_MAX_RUNS:,}")
        for settings, system, source in itertools.product(points_of(self.vary), self.systems, self.sources):
            source.replace(**settings, system=system)
        fixed = without_defaults(vars(self.sources[0]))
        warn_of_idle_details([*fixed, *self.vary], *errors_in(fixed, self.vary))

    @property
    def n_runs(self) -> int:
        return count_runs(vars(self) | {"solvers": self.methods})

    def tasks(self, kept: list[Row]) -> Iterator[Task]:
        """Trial by trial, so that a sweep that is cut short has covered every point alike."""
        points, has_outages = points_of(self.vary), errors_in(vars(self.sources[0]), self.vary)[1]
        done, bounds = set(map(run_key, kept)), known_bounds(kept)
        for trial in range(self.trials):
            # The seed leaves out the point, so that every point sees the same fading. 48 bits survive a spreadsheet.
            seed = int(np.random.SeedSequence([self.seed, trial]).generate_state(1, np.uint64)[0] >> np.uint64(16))
            for (point, settings), system in itertools.product(enumerate(points), self.systems):
                left = {
                    name: method for name, method in self.methods.items() if (point, system, trial, name) not in done
                }
                if left:
                    source = self.sources[trial % len(self.sources)].replace(**settings, system=system)
                    place = {"point": point, **settings, "system": system, "trial": trial, "seed": seed}
                    has_bound = bounds.get((point, system, trial), math.inf) < math.inf  # else the row needs the cause
                    certify_s = None if has_bound else self.certify_s
                    yield Task(source, place, left, self.bound, self.time_limit_s, certify_s, has_outages)

    def settings(self) -> Settings:
        return {
            "scenario": _described(self.sources),
            "vary": self.vary,
            "systems": self.systems,
            "solvers": {label: identity(method) for label, method in self.methods.items()},
            **{name: getattr(self, name) for name in ("trials", "seed", "bound", "time_limit_s")},
            **({"certify_s": self.certify_s} if self.certify_s else {}),  # so that other folders keep format 1
        }

    def shares_scenario(self, earlier: Settings) -> bool:
        """Of stored problems, those that the `earlier` study ran must come first."""
        known, sources = earlier["scenario"], self.sources[: earlier["trials"]]
        if len(sources) < earlier["trials"] and isinstance(sources[0], Problem):
            return True  # it is refused for its trials
        if storable(_described(sources)) == known:
            return True
        # A study file loads its problems with the first system and noise power that it lists, and no run uses those.
        unused = {name: known.get(name) for name in ("system", "noise_dbm") if name == "system" or name in self.vary}
        with contextlib.suppress(InputError):
            return "sha256" in known and storable(_described([one.replace(**unused) for one in sources])) == known
        return False


def _described(sources: Sequence[Any]) -> dict[str, Any]:
    if isinstance(first := sources[0], Scenario):
        return without_defaults(asdict(first))
    return problem_data(first) | {"sha256": digest(list(sources))}


def checked_vary(vary: Any, source: Scenario | Problem) -> dict[str, list[Any]]:
    """The values to try for each setting, as plain Python numbers and tuples."""
    if not isinstance(vary, Mapping):
        raise InputError(f"vary is {vary!r}; expected a dict from each setting to a list of its values")
    if "system" in vary:
        raise InputError("vary has the key 'system'; list the systems in `systems`")
    names = [name for name in (SETTING_NAMES if isinstance(source, Scenario) else TARGET_NAMES) if name != "system"]
    words = {"csi_error_db": PERFECT}
    return {
        choice("setting to vary", name, names): distinct(f"vary[{name!r}]", values, words.get(name))
        for name, values in vary.items()
    }


def distinct(name: str, values: Any, word_for_none: str | None = None) -> list[Any]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{name} is {values!r}; expected a list of values")
    listed = [None if value == word_for_none else value for value in map(_plain, values)]
    if not listed or any(value in listed[:i] for i, value in enumerate(listed)):
        raise InputError(f"{name} is {listed!r}; expected at least one value, and none twice")
    return listed


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return tuple(map(_plain, value)) if isinstance(value, list | tuple) else value
