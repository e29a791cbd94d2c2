"""Power against the number of PRs, for the four systems."""

from collections.abc import Sequence

from experiments.common import Experiment
from experiments.systems import compare_systems


def main(argv: Sequence[str] | None = None) -> None:
    compare_systems(Experiment.from_command_line(__doc__, argv), "receivers", "n_prs", [1, 2, 4, 8, 12, 16])


if __name__ == "__main__":
    main()
