import json
import subprocess
import sys

import pytest
from support import ROOT

from cvxre.cli import main

FILE = str(ROOT / "problems" / "kaluszka" / "example_2_2.toml")


def test_demo_runs_from_any_folder(tmp_path):
    run = subprocess.run([sys.executable, "-m", "cvxre", "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0
    assert "Optimal contract" in run.stdout
    assert "Theorem" in run.stdout


def test_help_imports_nothing_heavy():
    run = subprocess.run([sys.executable, "-X", "importtime", "-m", "cvxre", "--help"], capture_output=True, text=True)
    assert "solve" in run.stdout
    assert "cvxpy" not in run.stderr
    assert "numpy" not in run.stderr


@pytest.mark.parametrize(
    ("arguments", "code", "status"),
    [
        ([FILE], 0, "optimal"),
        ([FILE, "--set", "budget=100"], 3, "infeasible"),
        ([FILE, "--set", "budget"], 2, "invalid"),
        ([FILE, "--solver", "other"], 2, "invalid"),
        (["missing.toml"], 2, "invalid"),
    ],
)
def test_json_is_all_that_is_printed(capfd, arguments, code, status):
    assert main(["solve", *arguments, "--json"]) == code
    out, err = capfd.readouterr()
    assert json.loads(out)["status"] == status
    assert "Traceback" not in err
