"""Each solver's distance from the bound, and its runtime, against the elements and the BRx's direct link."""

from collections.abc import Sequence

from experiments.common import SOLVERS, Experiment


def main(argv: Sequence[str] | None = None) -> None:
    run = Experiment.from_command_line(__doc__, argv)
    studies = {
        "elements": (run.scenario, {"n_elements": run.pick([16, 64, 256, 1024], [4, 8])}),
        "direct": (
            run.scenario.replace(n_elements=run.pick(256, 4)),
            {"brx_direct_gain_db": run.pick([-40, -30, -20, -10, 0, 10], [-10, 0])},
        ),
    }
    for name, (scenario, vary) in studies.items():
        sweep = run.sweep(f"gap_{name}", scenario, vary, solvers=SOLVERS, trials=run.pick(30, 1), bound=True)
        run.plot_sweep(f"gap_{name}", sweep, "gap_db")
        run.plot_sweep(f"runtime_{name}", sweep, "runtime_s")


if __name__ == "__main__":
    main()
