"""What 1, 2 and 3 bits of phase cost each solver at the paper's size."""

from collections.abc import Sequence

from experiments.common import SOLVERS, Experiment


def main(argv: Sequence[str] | None = None) -> None:
    run = Experiment.from_command_line(__doc__, argv)
    bits = run.pick([1, 2, 3, None], [2, None])
    sweep = run.sweep("phase_bits", run.scenario, {"phase_bits": bits}, solvers=SOLVERS, trials=run.pick(20, 1))
    run.plot_sweep("phase_bits", sweep)
    power = {(row["solver"], row["phase_bits"]): row["power_dbm"] for row in sweep.summary}
    rows = [
        {"solver": solver, "continuous (dBm)": power[solver, None]}
        | {f"{b}-bit (dB more)": power[solver, b] - power[solver, None] for b in bits[:-1]}
        for solver in SOLVERS
    ]
    run.table("phase_bits", "The cost of b-bit phases", rows)


if __name__ == "__main__":
    main()
