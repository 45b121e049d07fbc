"""What every `riap` command shares: exit status, JSON, warnings and options."""

import json
import os
import subprocess
import sys

import pytest

from riap_control import InputError, __version__, compiled
from riap_control.cli import common, parameters
from riap_control.cli.main import COMMANDS, main
from riap_control.errors import NegativeResult


def test_version_needs_no_numpy_before_threads_are_limited():
    code = (
        "import os, sys; from riap_control.cli.main import main\n"
        "assert 'numpy' not in sys.modules\n"
        "try: main(['--version'])\n"
        "finally: print(os.environ['OPENBLAS_NUM_THREADS'])"
    )
    environment = {name: value for name, value in os.environ.items() if "THREADS" not in name}
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=environment, check=True
    )
    assert done.stdout.split() == ["riap", __version__, "1"]


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_json(command, capsys):
    with pytest.raises(SystemExit) as caught:
        main([command, "--help"])
    assert caught.value.code == 0 and "--json" in capsys.readouterr().out


def test_set_reads_yaml_but_leaves_text_alone(capsys):
    settings = ["tyres.front_stiffness=[7e4, 120000]", "estimator.enabled:=false", "sim.road=1: #2"]
    assert main(["parameters", "--json", *(f"--set={each}" for each in settings)]) == 0
    values = json.loads(capsys.readouterr().out)
    assert values["tyres.front_stiffness"] == [70000, 120000]
    assert values["estimator.enabled"] is False and values["sim.road"] == "1: #2"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "required"),
        (["drive"], "invalid choice"),
        (["parameters", "--set", "speed.target"], "KEY=VALUE"),
        (["parameters", "--set", "speed.target=[1"], "--set speed.target"),
        (["parameters", "--set", "speed.targt=1"], "did you mean"),
        (["parameters", "--config", "no\nsuch.yaml"], "no such.yaml"),
        (["parameters", "--out", "."], "is a directory"),
    ],
)
def test_bad_input_is_one_line_and_status_2(words, cause, capsys):
    assert main(words) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and cause in err


def test_a_warning_is_one_line(capsys):
    assert main(["parameters", "--set", "tyres.rear_stiffness=[1500,2200]"]) == 0
    err = capsys.readouterr().err
    assert err.startswith("riap: warning: tyres.rear_stiffness") and err.count("\n") == 1


@pytest.mark.parametrize(("truth", "warned"), [(0.85, True), (0.9, False), (1.1, False)])
def test_simulated_tyres_outside_a_calibrated_prior_are_named(truth, warned, capsys):
    settings = ["tyres.front_stiffness=[81000,99000]", f"sim.front_stiffness={truth}"]
    assert main(["simulate", "--duration", "0.1", *(f"--set={each}" for each in settings)]) == 0
    err = capsys.readouterr().err
    assert ("sim.front_stiffness = 0.85" in err and "±10 %" in err) if warned else not err


def test_a_missing_kernel_is_named(monkeypatch, capsys):
    import riap_control.sim.drive  # noqa: F401  (it binds the real kernel, for the later tests)

    monkeypatch.setattr(compiled, "kernel", None)
    assert main(["simulate", "--duration", "0.1"]) == 0
    assert "the compiled kernel is missing" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("failure", "status", "expected"),
    [
        (None, 0, {"margin": None}),
        (NegativeResult("no"), 1, {"margin": None, "reason": "no"}),
        (InputError("bad"), 2, {"error": "bad"}),
        (KeyboardInterrupt(), 130, {"error": "interrupted"}),
    ],
)
def test_json_is_one_object_whatever_happens(monkeypatch, capfd, failure, status, expected):
    def run(args):
        print("chatter")
        os.write(1, b"a solver's chatter\n")
        common.emit(args, {"margin": float("nan")}, "text")
        if failure:
            raise failure
        return 0

    monkeypatch.setattr(parameters, "run", run)
    assert main(["parameters", "--json"]) == status
    assert json.loads(capfd.readouterr().out) == expected


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("options", [[], ["--json"]])
def test_a_full_disk_under_standard_output_is_one_line(options):
    command = [sys.executable, "-m", "riap_control.cli", "parameters", *options]
    with open("/dev/full", "w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "No space" in done.stderr


@pytest.mark.parametrize("end", ["", "x", ".0", "e5x"])
def test_a_number_of_very_many_digits_is_one_short_line(end, capsys):
    """A pattern that backtracks would take an hour over it."""
    assert main(["parameters", "--set", f"vehicle.mass={'1' * 400_000}{end}"]) == 2
    err = capsys.readouterr().err
    assert err.count("\n") == 1 and len(err) < 200 and "vehicle.mass" in err


@pytest.mark.parametrize("setting", ["vehicle.yaw_inertia=0.0001", "vehicle.mass=0.1"])
def test_a_car_that_would_take_for_ever_to_simulate_is_refused(setting, capsys):
    assert main(["simulate", "--set", setting]) == 2
    assert f"{setting.partition('=')[0]}: too small" in capsys.readouterr().err
