"""SYSTEM files, and the output of `riap predict`, `synthesize` and `regulate`."""

import subprocess
import sys

import numpy as np
import pytest
from linear_reference import EXAMPLES, example, riap

from riap_control.cli.main import main

ZEROS = [[0] * 13] * 13
DENSE = {"A": -np.eye(9), "phi": [np.eye(9)] * 3, "theta": [[0, 1]] * 3, "x0": [[0, 1]] * 9}
DENSE |= {"horizon": 100, "step": 0.01}


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"A": [[0, 1]]}, "A"),
        ({"A": []}, "A"),
        ({"A": 3}, "A"),
        ({"A": None}, "A"),
        ({"A": [[float("nan")]]}, "A"),
        ({"A": [[1e200]]}, "A"),
        ({"A": ZEROS}, "A"),
        ({"phi": [[-1]]}, "phi"),
        ({"phi": [[[-1]]] * 40, "theta": [[1, 2]] * 40}, "phi"),
        ({"B": [[1], [1]]}, "B"),
        ({"B": [1]}, "B"),
        ({"D": [[True]]}, "D"),
        ({"D": None}, "D"),
        ({"theta": [[2, 1]]}, "theta"),
        ({"theta": [1, 2]}, "theta"),
        ({"theta": [[1, 2], [1, 2]]}, "theta"),
        ({"omega": [[0, float("inf")]]}, "omega"),
        ({"omega": None}, "omega"),
        ({"omega": [{"from": 1, "bounds": [[0, 1]]}]}, "omega"),
        ({"omega": [{"at": 0, "bounds": [[0, 1]]}]}, "omega"),
        ({"noise": [[0, 0]]}, "noise"),
        ({"x0": [["one", 2]]}, "x0"),
        ({"x0": None}, "x0"),
        ({"X": [[2, -2]]}, "X"),
        ({"U": []}, "U"),
        ({"feedback": [[1, 2]]}, "feedback"),
        ({"W2": [[1, 0], [0, -1]]}, "W2"),
        ({"step": 0}, "step"),
        ({"step": 4}, "step"),
        ({"step": None}, "step"),
        ({"horizon": 1e9}, "horizon"),
        ({"duration": 1e9}, "duration"),
        ({"input": 1}, "input"),
        ({"input": [1, 2]}, "input"),
        ({"input": [float("nan")]}, "input"),
        ({"input": [1], "B": None, "U": None}, "B"),
        ({"input": [{"from": 0, "bounds": [[0, 1]]}]}, "input"),
        ({"input": [{"from": 1, "value": [1]}]}, "input"),
        ({"input": [{"from": t, "value": [t]} for t in (0, 0.07)]}, "input"),
        ({"excitation_window": 0}, "excitation_window"),
        ({"excitation_window": 11}, "excitation_window"),
        ({"version": 2}, "version"),
    ],
)
def test_bad_files_name_the_key(capsys, tmp_path, changes, key):
    status, _, err = riap(capsys, tmp_path, "predict", example("scalar", **changes))
    assert status == 2 and f" {key}: " in err and err.count("\n") == 1


@pytest.mark.parametrize(
    ("command", "document", "options", "words"),
    [
        ("predict", example("scalar", Theta=1), [], "did you mean theta"),
        ("predict", [1, 2], [], "not a system"),
        ("predict", example("scalar"), ["--budget", "nan"], "--budget"),
        ("predict", DENSE, [], "horizon: "),
        ("synthesize", example("scalar", B=None, U=None), [], "B: "),
        ("synthesize", {"A": -np.eye(9), "phi": [], "theta": [], "B": np.eye(9)}, [], "limit"),
        ("regulate", example("scalar", duration=None), [], "duration: "),
        ("regulate", example("scalar", horizon=100), [], "horizon: "),
        ("regulate", example("scalar"), ["--theta", 1, 2], "theta: "),
        ("regulate", example("scalar"), ["--theta", 3], "theta: "),
        ("regulate", example("scalar"), ["--theta", "nan"], "theta: "),
    ],
)
def test_bad_requests_name_the_cause(capsys, tmp_path, command, document, options, words):
    status, _, err = riap(capsys, tmp_path, command, document, *options)
    assert status == 2 and words in err and err.count("\n") == 1


@pytest.mark.parametrize("method", ["simple", "enhanced", "tight"])
@pytest.mark.parametrize("theta", [[], [[0, 0]]], ids=["no parameter", "known parameter"])
def test_the_least_file_is_predicted(capsys, tmp_path, method, theta):
    document = {"A": [[0.5]], "phi": [[[1]]] * len(theta), "theta": theta, "x0": [[1, 2]]}
    times = {"horizon": 1, "step": "1e-1", "version": 1}
    status, out, _ = riap(capsys, tmp_path, "predict", document | times, "--method", method)
    assert status == 0 and out["time"] == pytest.approx(np.linspace(0, 1, 11))
    assert [*out["lower"][-1], *out["upper"][-1]] == pytest.approx(np.exp(0.5) * np.array([1, 2]))


def test_regulate_gives_one_row_a_step_and_repeats(capsys, tmp_path):
    document = example("scalar", duration=1.0)
    status, out, _ = riap(capsys, tmp_path, "regulate", document, "--theta", 1.2)
    assert status == 0
    assert set(out) == {"time", "x", "u", "mode", "theta_lower", "theta_upper"}
    assert {len(column) for column in out.values()} == {21}
    assert 1.1 < out["theta_lower"][-1][0] <= 1.2 <= out["theta_upper"][-1][0] < 1.3
    assert riap(capsys, tmp_path, "regulate", document, "--theta", 1.2)[1] == out


@pytest.mark.parametrize(("window", "samples"), [(None, 20), (0.25, 5)])
def test_least_squares_learns_once_its_window_is_full(capsys, tmp_path, window, samples):
    quiet = {"omega": [[-1e-4, 1e-4]], "noise": None}
    document = example("scalar", duration=1.2, excitation_window=window, **quiet)
    _, out, _ = riap(capsys, tmp_path, "regulate", document, "--estimator", "least-squares")
    widths = np.subtract(out["theta_upper"], out["theta_lower"])[:, 0]
    assert np.argmax(widths < 1) == samples


@pytest.mark.parametrize("command", ["predict", "synthesize", "regulate"])
def test_each_command_prints_and_plots(capsys, tmp_path, command):
    picture = tmp_path / "plot.png"
    assert main([command, str(EXAMPLES / "pendulum.yaml"), "--plot", str(picture)]) == 0
    assert picture.read_bytes().startswith(b"\x89PNG") and len(capsys.readouterr().out) > 100


def test_prediction_does_not_load_cvxpy():
    code = "import sys; from riap_control.linear import predict; sys.exit('cvxpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
