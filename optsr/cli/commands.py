"""One function for each subcommand. Each returns the exit code."""

import tomllib
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from optsr._inputs import InputError, choice
from optsr._interrupts import Terminated
from optsr.cli.saved_proof import result_with_saved_proof, table_with_saved_proof
from optsr.inspection.listing import inspect
from optsr.loading.load import PROBLEM_ROLES, problems_in
from optsr.loading.load_design import DESIGN_ROLES, load_design
from optsr.loading.study_file import read_study
from optsr.loading.targets import given_targets
from optsr.model.assumptions import warn_of_idle_details
from optsr.model.checker import check
from optsr.model.conventions import CHANNEL_NAMES
from optsr.model.problem import TARGET_NAMES, Problem
from optsr.model.scenario import Scenario
from optsr.readers.catalog import Catalog
from optsr.relaxation.bound import lower_bound
from optsr.report.comparison import Comparison
from optsr.report.document import as_json
from optsr.report.sweep import Sweep
from optsr.report.table import Column, Table
from optsr.solvers.certify import certify
from optsr.solvers.design import Design
from optsr.solvers.result import Result
from optsr.solvers.run import BUILT_IN, solve, with_bound
from optsr.storage.save import as_comparison, check_output, is_same_file, save
from optsr.storage.sweep_folder import RECORD, RESULTS
from optsr.storage.verify import verify
from optsr.study.compare import compare
from optsr.study.sweep import resuming_note, sweep


def run_compare(args: Namespace) -> int:
    problem, files = _problem(args)
    names = [name for word in args.solvers or BUILT_IN for name in word.split(",") if name]
    solvers = [*names, *(_design(args, problem, paths) for paths in args.design)]
    options = _run_options(args, problem)
    report = compare(problem, solvers, starts=args.starts, certify_s=args.certify, progress=args.progress, **options)
    _report(args, table_with_saved_proof(report, files))
    return 0


def run_solve(args: Namespace) -> int:
    problem, files = _problem(args)
    result = solve(problem, args.solver, starts=args.starts, **_run_options(args, problem))
    result = result if result.bound else with_bound(result, lower_bound(problem))
    _report(args, result_with_saved_proof(result, files))
    return int(not result.feasible)


def run_certify(args: Namespace) -> int:
    problem, files = _problem(args)
    result = certify(problem, args.gap_db, jobs=args.jobs, progress=args.progress, **_run_options(args, problem))
    _report(args, result_with_saved_proof(result, files))
    return int(not result.feasible)


def run_check(args: Namespace) -> int:
    problem, files = _problem(args)
    report = compare(problem, _design(args, problem, [name for paths in args.design for name in paths]), progress=False)
    report = table_with_saved_proof(report, files)
    (result,) = report.values()
    assert result.verdict is not None and result.w is not None
    if args.json:
        outages = {"outages": result.verdict.outages} if result.verdict.outages else {}
        text = as_json(report._data() | {"margins": result.verdict.margins} | outages).rstrip()
    else:
        text = f"{report}\n\n{_margin_table(result, args.brx).text()}"
    _print_and_save(text, result, args.outputs)
    return int(not result.feasible)


def _margin_table(result: Result, brx: int | None) -> Table:
    assert result.verdict is not None and result.w is not None and result.phi is not None
    failing, outages = result.verdict.violated, result.verdict.outages
    rows = [
        {"name": name, "outage": outages.get(name), "margin": margin, "met": name not in failing}
        for name, margin in result.verdict.margins.items()
    ]
    columns = [Column("name", "constraint"), *[Column("outage", "outage", ".3g")] * bool(outages)]
    columns += [Column("margin", "margin", "+.2e"), Column("met", "met")]
    notes = [] if brx is None else [f"The PRs are counted from 0, leaving out receiver {brx}, which is the BRx."]
    if failing and check(result.problem, result.w, np.conj(result.phi)).feasible:
        notes.append("With its phases conjugated the design is feasible: check the convention.")
    return Table(
        "A margin is the share by which a target is beaten. Down to -1e-6 counts as met.", columns, rows, notes
    )


def run_sweep(args: Namespace) -> int:
    study = read_study(Path(args.study))
    if args.certify is not None:
        study["certify_s"] = args.certify
    for path in map(Path, args.outputs):
        if any(is_same_file(path, Path(args.folder, name)) for name in (RESULTS, RECORD)):
            raise InputError(f"cannot export to {path}: the sweep keeps its own data there")
        check_output(path, Sweep, Path(args.folder))
    try:
        result = sweep(**study, out=args.folder, jobs=args.jobs, cluster=args.cluster, progress=args.progress)
    except (KeyboardInterrupt, Terminated, MemoryError) as stop:
        stop.add_note(resuming_note(args.folder))
        raise
    _report(args, result)
    return 0


def run_inspect(args: Namespace) -> int:
    print(inspect(args.files, args.decimal).text())
    return 0


def run_verify(args: Namespace) -> int:
    verification = verify(args.file, progress=args.progress)
    print(verification)
    return int(not verification)


def _problem(args: Namespace) -> tuple[Problem, Catalog | None]:
    """Load or draw the problem, after refusing any output that would fail, or destroy an input, at the end."""
    inputs = [*args.files, *(name for files in getattr(args, "design", []) for name in files)]
    for path in map(Path, args.outputs):
        if any(is_same_file(path, Path(name)) for name in inputs):
            raise InputError(f"cannot write {path}: it is one of the input files")
        check_output(path, Comparison)
    targets = _given(args, TARGET_NAMES)
    settings = _given(args, ("n_antennas", "n_elements", "n_prs"))
    settings |= {key: _value(text) for key, text in _pairs("--set", args.set).items()}
    reading = _given(args, ("signal", "convention", "brx", "realization"))
    if args.files:
        if settings:
            raise InputError(
                f"{next(iter(settings))} is set for the scenario, and cannot change channels from a file; "
                "targets have flags of their own, such as --snr-db"
            )
        given = given_targets(targets)
        catalog = Catalog(args.files, _names(args, PROBLEM_ROLES), PROBLEM_ROLES, args.decimal)
        return _with_idle_flags_told(problems_in(catalog, given, **reading)[0], targets), catalog
    if reading.keys() - {"convention"} or _names(args, CHANNEL_NAMES):
        raise InputError("--signal, --names, --brx and --realization are for channel files, and none is given")
    drawn = Scenario().replace(**settings | targets).draw(args.seed).replace(**reading)
    return _with_idle_flags_told(drawn, settings | targets), None


def _with_idle_flags_told(problem: Problem, given: dict[str, Any]) -> Problem:
    warn_of_idle_details(given, problem.csi_error_db is not None, problem._has_outage)
    return problem


def _given(args: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _pairs(flag: str, words: list[str]) -> dict[str, str]:
    for word in words:
        if "=" not in word:
            raise InputError(f"{flag} has {word!r}; expected KEY=VALUE (file names go before {flag})")
    return dict(word.split("=", 1) for word in words)


def _value(text: str) -> Any:
    """A number, a list with or without its brackets, or else text."""
    try:
        return tomllib.loads(f"value = [{text}]" if "," in text and "[" not in text else f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _names(args: Namespace, roles: tuple[str, ...]) -> dict[str, str]:
    """--names serves channels and designs alike; each reader takes its own roles."""
    names = _pairs("--names", [pair for word in args.names for pair in word.split(",")])
    for role in names:
        choice("key in --names", role, (*PROBLEM_ROLES, *DESIGN_ROLES))
    return {role: name for role, name in names.items() if role in roles}


def _design(args: Namespace, problem: Problem, files: list[str]) -> Design:
    return load_design(problem, *files, names=_names(args, DESIGN_ROLES), decimal=args.decimal)


def _run_options(args: Namespace, problem: Problem) -> dict[str, Any]:
    start = _design(args, problem, args.start) if args.start else None
    return {"seed": args.seed, "time_limit_s": args.time_limit, "start": start}


def _report(args: Namespace, thing: Result | Comparison | Sweep) -> None:
    document = as_comparison(thing) if isinstance(thing, Result) else thing
    _print_and_save(document._json().rstrip() if args.json else str(document), thing, args.outputs)


def _print_and_save(text: str, thing: Result | Comparison | Sweep, paths: list[str]) -> None:
    """An output that fails after all, such as a closed pipe or a disk that has filled up, costs none of the others."""
    failures = []
    try:
        print(text, flush=True)
    finally:
        for path in paths:
            try:
                save(thing, path)
            except InputError as error:
                failures.append(str(error))
        if failures:
            raise InputError("; ".join(failures))
