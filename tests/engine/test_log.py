import logging
import re

from scipy import stats
from support import mean_variance

from cvxre.cli import main


def test_the_log_tells_each_round_its_solver_its_gap_and_why_it_stopped(caplog):
    with caplog.at_level(logging.INFO, logger="cvxre"):
        mean_variance(stats.expon(), budget=0.5, retained_mean=0.7).solve()
    assert re.search(r"round 1: conic program with \d+ variables .* CLARABEL: solved, cost .*; stopping", caplog.text)
    assert "knot search stops: " in caplog.text
    assert re.search(r"verdict: optimal, gap \d", caplog.text)


def test_only_verbose_shows_the_log_and_it_stays_off_standard_output(capfd):
    assert main(["demo", "--verbose"]) == 0
    told = capfd.readouterr()
    assert main(["demo"]) == 0
    quiet = capfd.readouterr()
    assert "round 1: " in told.err
    assert (quiet.out, quiet.err) == (told.out, "")
