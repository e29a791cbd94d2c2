import re
import shlex

import numpy as np
import pytest
from scipy.io import savemat

import optsr
from tests.layouts import DESIGN, GUESSABLE, LAYOUTS, PICK, PLAIN, STACKS, TARGETS, USUAL, assert_true_links
from tests.problems import arrays, normal, problem

SIZES = r"(\d+) antennas?, (\d+) elements?, (\d+) receivers?, (\d+) realizations?"


def inspected(cli, stored):
    """The output, and each reading's formula, sizes and remarks."""
    savemat("mine.mat", stored)
    code, out, errors = cli("inspect", "mine.mat")
    assert (code, errors) == (0, "")
    found = re.findall(rf"^\d\. (.*)\n +{SIZES}; (.*)", out, re.MULTILINE)
    return out, [(signal, tuple(map(int, sizes)), rest) for signal, *sizes, rest in found]


def command_in(out):
    return shlex.split(next(line for line in out.splitlines() if "optsr compare" in line))[1:]


@pytest.mark.parametrize("signal", GUESSABLE)
def test_the_true_reading_comes_first_and_each_loads_as_it_says(cli, signal):
    out, readings = inspected(cli, GUESSABLE[signal])
    loaded = [optsr.load("mine.mat", signal=reading[0], realization="all", **TARGETS) for reading in readings]
    assert_true_links(loaded[0][PICK if len(loaded[0]) > 1 else 0])
    assert readings[0][2] == "leaves out nothing"
    for (_, sizes, _), problems in zip(readings, loaded, strict=True):
        assert sizes == (*problems[0].channels.G.shape, problems[0].channels.n_prs, len(problems))
    assert "--convention" not in out and cli(*command_in(out))[0] == 2


def test_the_command_runs_once_the_user_has_filled_it_in(cli):
    rng = np.random.default_rng(0)
    for name, shape in {"H_BU": (3, 2), "H_BI": (8, 3), "H_IU": (8, 2)}.items():
        savemat(f"my {name}.mat", {name: 1e-2 * normal(rng, *shape, 50)})
    out = cli("inspect", "my H_BI.mat", "my H_BU.mat", "my H_IU.mat")[1]
    row = next(line for line in out.splitlines() if "8 x 3 x 50" in line)
    assert float(row.split()[-1]) == pytest.approx(-40, abs=0.3)
    answers = {"FORMULA": re.search(r"^1\. (.*)", out, re.MULTILINE)[1], "BRX": 0, "REALIZATION": 7, "NOISE_DBM": -60}
    words = [answers.get(word, word) for word in command_in(out)]
    assert "id-sr: 3 antennas, 8 elements, 1 PR" in cli(*words, "--solvers", "pbcd")[1]


def test_what_only_happens_to_fit_does_not_outrank_the_channels(cli):
    """The names say nothing, and a distance table, a precoder and phases have the channels' shapes."""
    rng = np.random.default_rng(0)
    for _ in range(25):
        k, nt, nr = np.cumsum(rng.integers(2, 6, 3))
        levels = 10 ** -rng.uniform([4.5, 2.5, 2], [6, 3.5, 3])
        links = [level * normal(rng, *shape) for level, shape in zip(levels, ((k, nt), (nr, nt), (k, nr)), strict=True)]
        others = [
            rng.uniform(1, 50, (nr, nt)),
            normal(rng, nt, k),
            normal(rng, nt, 1),
            np.exp(1j * rng.random((nr, 1))),
        ]
        names = [f"x{letter * 2}" for letter in rng.permutation(list("acefghj"))]
        stored = {name: a.conj().T if rng.random() < 0.5 else a for name, a in zip(names, links + others, strict=True)}
        _, ((signal, sizes, rest), *_) = inspected(cli, dict(sorted(stored.items())))
        assert re.findall(r"x\w\w", signal) == [names[0], names[2], names[1]] and sizes == (nt, nr, k, 1)
        assert sorted(rest.removeprefix("leaves out ").split(", ")) == sorted(names[3:])


def test_a_design_is_not_taken_for_an_absent_direct_link(cli):
    stored = {"G": PLAIN["G"], "Hr": PLAIN["Hr"], "F": normal(np.random.default_rng(0), 4, 3), "v": DESIGN["theta"]}
    assert inspected(cli, stored)[1][0] == ("Hr'*diag(theta)*G*w", (4, 9, 3, 1), "leaves out F, v")


def test_real_channels_are_offered_as_such_where_there_are_no_others(cli):
    signal, _, remarks = inspected(cli, {name: array.real for name, array in PLAIN.items()})[1][0]
    assert signal.count("H") and "G is real" in remarks


def test_a_square_g_is_offered_both_ways(cli):
    out, readings = inspected(cli, arrays(nr=3) | {"noise_dbm": -80})
    assert {signal[-6:] for signal, _, _ in readings[:2]} == {")*G)*w", "*G')*w"}
    assert "--signal" in out and "--convention" not in out


def test_our_names_alone_settle_nothing(cli):
    out, readings = inspected(cli, arrays() | {"noise_dbm": -80})
    assert "FORMULA" in out and readings[0][1:] == ((3, 6, 3, 1), "leaves out nothing")
    assert "targets are taken from noise_dbm" in out


def test_one_receiver_is_offered_without_a_brx(cli):
    rng = np.random.default_rng(0)
    stored = {"h": 1e-3 * normal(rng, 16, 20), "g": 1e-3 * normal(rng, 16, 20), "h_SISO": 1e-5 * normal(rng, 20, 1)}
    out, readings = inspected(cli, stored)
    assert readings[0][1] == (1, 16, 1, 20) and "--system no-brx --realization" in out


def test_gains_near_0_db_get_a_note(cli):
    assert "path loss" not in inspected(cli, PLAIN | {"W_opt": DESIGN["w"]})[0]
    assert "0 dB in G," in inspected(cli, arrays() | {"G": 1e3 * arrays()["G"], "convention": "paper"})[0]
    out = inspected(cli, next(stored for stored in LAYOUTS.values() if "pl" in stored))[0]
    assert "0 dB in A, so the path loss may be missing" in out and "If it is in pl" in out


def test_our_own_files_get_a_command_that_runs_as_it_stands(cli):
    savemat("mine.mat", PLAIN)
    by_formula = optsr.load("mine.mat", signal=USUAL, brx=0, noise_dbm=-80)
    for saved in (problem(nr=3, convention="wu-zhang"), optsr.solve(by_formula)):
        optsr.save(saved, "my file.mat")
        out = cli("inspect", "my file.mat")[1]
        code, table, errors = cli(*command_in(out), "--solvers", "pbcd")
        assert (code, errors) == (0, "") and table.startswith(str(getattr(saved, "problem", saved)))
    assert USUAL in out


def test_a_stated_convention_leaves_open_only_what_the_file_does_not_say(cli):
    stored = {"h": STACKS["Hd"], "G": STACKS["G"], "g": STACKS["Hr"], "convention": "wu-zhang", "noise_dbm": -80}
    assert command_in(inspected(cli, stored)[0]) == [
        "compare",
        "mine.mat",
        "--brx",
        "BRX",
        "--realization",
        "REALIZATION",
    ]
