"""Power against the BRx's position and against the RIS's, for the four systems."""

from collections.abc import Sequence

from experiments.common import Experiment
from experiments.systems import compare_systems, prove_order


def main(argv: Sequence[str] | None = None) -> None:
    run = Experiment.from_command_line(__doc__, argv)
    compare_systems(run, "brx_position", "brx_position_m", [(100, y, 1.5) for y in (30, 60, 90, 120)])
    compare_systems(run, "ris_position", "ris_position_m", [(x, 20, 10) for x in (10, 40, 70, 100)])
    prove_order(run, "brx_blocked", "brx_direct_gain_db", [-40, -30, -20])


if __name__ == "__main__":
    main()
