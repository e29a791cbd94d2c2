"""The four systems against one setting, as in the paper's figures."""

from collections import defaultdict

from experiments.common import SYSTEMS, Experiment


def compare_systems(run: Experiment, name: str, setting: str, values: list) -> None:
    """Plot PBCD's mean power. A smaller sweep with the bound tells whether the order of the systems is PBCD's doing."""
    vary = {setting: run.pick(values, values[:2])}
    paper = run.sweep(name, run.scenario, vary, systems=SYSTEMS, solvers="pbcd", trials=run.pick(300, 2))
    run.plot_sweep(name, paper)
    proved = run.sweep(
        f"{name}_proved",
        run.scenario,
        vary,
        systems=SYSTEMS[:2],
        solvers="joint-sdr",
        trials=run.pick(30, 2),
        bound=True,
    )
    pairs: dict[tuple, dict] = defaultdict(dict)
    for row in proved.rows:
        pairs[row[setting], row["trial"]][row["system"]] = row
    rows = []
    for value in vary[setting]:
        means = {row["system"]: row["power_dbm"] for row in paper.summary if row[setting] == value}
        here = [pair for (at, _), pair in pairs.items() if at == value]
        order = {
            f"{lower} proved lower": sum(pair[lower]["power_dbm"] < pair[upper]["bound_dbm"] for pair in here)
            for lower, upper in (SYSTEMS[:2], SYSTEMS[1::-1])
        }
        rows.append({setting: str(value)} | means | order | {"of": len(here)})
    run.table(name, "PBCD's mean power (dBm), and on how many channels one system is proved to need less", rows)
