"""`--jobs` and `--scheduler` change where studies run, and nothing else."""

import json
import socket
import subprocess
import sys

import pytest
from support import synthetic_claims

from cvxre.cli import main, workers

PROBLEM = """
[loss]
file = "claims.csv"

[treaty]
form = "quota_share"

[objective]
minimize = "std(retained)"

[constraints]
budget = "mean(ceded) <= 0.5"
"""
STUDIES = ["solve", "problem.toml", "--bootstrap", "4", "--cross-validate", "2", "--vary", "budget=0.2:0.6:3", "--json"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "claims.csv").write_text("\n".join(["loss", *map(str, synthetic_claims(60))]), encoding="utf-8")
    (tmp_path / "problem.toml").write_text(PROBLEM, encoding="utf-8")
    monkeypatch.chdir(tmp_path)


def studies(capfd, *flags):
    assert main([*STUDIES, *flags]) == 0
    result = json.loads(capfd.readouterr().out)
    return [result[name] for name in ("bootstrap", "cross_validation", "frontier")]


def test_local_processes_give_the_same_results(capfd):
    assert studies(capfd, "--jobs", "2") == studies(capfd)


def test_a_local_cluster_gives_the_same_results(capfd):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster:
        assert studies(capfd, "--scheduler", cluster.scheduler_address) == studies(capfd)
        assert any(event for event in cluster.scheduler.transition_log)


def test_a_scheduler_that_does_not_answer_is_named(capfd, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECTING", 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert main([*STUDIES, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"]) == 2
    assert "No Dask scheduler answers at" in capfd.readouterr().err


@pytest.mark.parametrize("flags", [["--jobs", "0"], ["--jobs", "9999"], ["--jobs", "2", "--scheduler", "x"]])
def test_wrong_flags_are_refused(flags, capfd):
    assert main([*STUDIES, *flags]) == 2
    assert "--jobs" in capfd.readouterr().err


def test_inspect_does_not_import_cvxpy():
    command = [sys.executable, "-X", "importtime", "-m", "cvxre", "inspect", "claims.csv"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, "claims.csv" in run.stdout) == (0, True)
    assert "cvxpy" not in run.stderr
