"""`joint-sdr` in this checkout against an earlier commit: its time, its power, and the first run's compiling."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experiments.common import Experiment

EARLIER = "e03e034"
ROOT = Path(__file__).parent.parent

# It answers each line with the wall time of a whole `solve`, bound and certificate included, and the power.
_SERVER = """
import sys, time, optsr
for line in sys.stdin:
    solver, size, bits, seed = line.split()
    problem = optsr.Scenario(n_elements=int(size), phase_bits=int(bits) or None).draw(int(seed))
    started = time.perf_counter()
    result = optsr.solve(problem, solver, seed=int(seed))
    print(time.perf_counter() - started, result.power_dbm, flush=True)
"""


class Version:
    """A process that runs the package in `folder`. With a `cache` folder of its own, it must compile anew."""

    def __init__(self, folder: Path, cache: Path | None) -> None:
        environment = os.environ | {"PYTHONPATH": str(folder)} | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
        command, pipe = [sys.executable, "-c", _SERVER], subprocess.PIPE
        self.process = subprocess.Popen(command, cwd=folder, env=environment, stdin=pipe, stdout=pipe, text=True)

    def solve(self, size: int, seed: int = 0, solver: str = "joint-sdr", bits: int = 0) -> list[float]:
        assert self.process.stdin and self.process.stdout
        print(solver, size, bits, seed, file=self.process.stdin, flush=True)
        return [float(word) for word in self.process.stdout.readline().split()]


def checkout(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit, "optsr"], cwd=ROOT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def compiling_s(folder: Path, cache: Path) -> np.ndarray:
    """The first tiny solves in a new process: of `joint-sdr`, with PBCD too, and with b-bit phases too."""
    version = Version(folder, cache)
    with version.process:
        return np.cumsum([version.solve(4)[0], version.solve(4, solver="pbcd")[0], version.solve(4, bits=1)[0]])


def main(argv: Sequence[str] | None = None) -> None:
    run = Experiment.from_command_line(__doc__, argv)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        folders = [ROOT if run.quick else checkout(EARLIER, scratch / "earlier"), ROOT]
        if not run.quick:
            times = [
                [compiling_s(folder, scratch / f"{turn}-{i}") for i, folder in enumerate(folders)] for turn in range(3)
            ]
            kinds = ("joint-sdr", "all four solvers", "all four, with b-bit phases")
            rows = [
                {"first run of": kind, "earlier (s)": before, "now (s)": now, "ratio": now / before}
                for kind, (before, now) in zip(kinds, np.median(times, axis=0).T.tolist(), strict=True)
            ]
            run.table("compiling", "Compiling", rows)

        versions, rows = [Version(folder, None) for folder in folders], []
        with versions[0].process, versions[1].process:
            for size, trials in run.pick({16: 40, 64: 40, 256: 40, 1024: 100}, {4: 1}).items():
                # The two take turns, so that both feel the same load. The first pair only warms up.
                pairs = np.array([[version.solve(size, seed) for version in versions] for seed in [0, *range(trials)]])
                (before_s, before_dbm), (now_s, now_dbm) = pairs[1:].transpose(1, 2, 0)
                figures = {
                    "earlier (s)": np.median(before_s),
                    "now (s)": np.median(now_s),
                    "times as fast": np.median(before_s / now_s),
                    "more power (dB)": np.mean(now_dbm - before_dbm),
                    "at worst": np.max(now_dbm - before_dbm),
                }
                rows.append({"elements": size} | {key: float(value) for key, value in figures.items()})
        run.table("commits", f"Against {EARLIER}", rows)


if __name__ == "__main__":
    main()
