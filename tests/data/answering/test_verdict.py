"""The report gives one verdict, in the file's own labels, with advice that the command takes."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from model_files import FILTER, MODEL, draw, one_step, save
from model_files import folder as folder
from smcmc_data.answering import report
from smcmc_data.answering.predictive import Positive
from smcmc_data.cli import main


def said(capsys, *flags):
    assert main([*FILTER, *flags]) == 0
    text = "".join(capsys.readouterr())
    assert not re.search(r"\bt = |angles|inflation|warning", text)
    return text


def test_a_right_model_fits(capsys):
    save(draw(200, False))
    assert said(capsys).count("the model fits.") == 1 and one_step()["unpredicted"] == 0


def test_one_wild_reading_is_named_and_is_no_fault(capsys):
    y = draw(200, False)
    y[-1, 2] = 300.5
    save(y)
    text = said(capsys)
    assert "c read 300.5 at 2019-11; expected 27" in text and "fits, apart from" in text


@pytest.mark.parametrize("tiles", [[], ["--halo", "0"]])
def test_a_lost_track_is_never_called_a_fit(tiles, capsys):
    y = draw(200, False)
    y[105:110, 1] += 12 * (-1) ** np.arange(5)  # from 2012-01, too briefly to move the coverage
    save(y)
    text = said(capsys, *tiles)
    assert re.search("not fit well: it had lost the track by 2012-0., most of all at b", text)
    assert "model fits" not in text and "--period" not in text and "--trend" in text


def test_a_sensor_whose_intervals_are_too_narrow_is_named(capsys):
    y = draw(200, False)
    y[:, 3] += 2 * np.random.default_rng(1).choice([-1, 1], 200)
    save(y)
    assert "it is too sure of d" in said(capsys)


def test_a_methods_trouble_is_the_verdict(capsys):
    Path("m.toml").write_text(MODEL.replace("noise_variance = 0.4", "noise_variance = 0.001"))
    save(draw(30, False))
    text = said(capsys, "--method", "bpf", "--particles", "200")
    assert "cannot be trusted: bpf, 2003-04: " in text and "Try --method gaussian-sum" in text
    assert "model fits" not in text


def test_one_known_level_leaves_the_others_in_doubt(capsys):
    Path("m.toml").write_text(MODEL[: MODEL.index("b = 265")])
    save(draw(5, False)[:, :1])
    assert "so the doubt may be larger" in said(capsys)
    far = pd.read_csv("out/estimates.csv").query("sensor == 'd'")
    assert far.sd.to_numpy() ** 2 == pytest.approx(2 * 2.3 / 0.75, rel=0.02)


def test_the_law_of_a_positive_reading_against_a_fine_sum():
    draws = (np.exp(stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5, 0.3, 0.8)) - 1).clip(min=0)
    law = Positive(np.full(1, 0.3), np.full(1, 0.8), 1.0)
    assert law.mean == pytest.approx(draws.mean(), rel=1e-3)
    for level in (0.05, 0.5, 0.95):
        assert law.quantile(level) == pytest.approx(np.quantile(draws, level), rel=1e-3)
    assert law.covered(draws).mean() == pytest.approx(0.9, abs=1e-3)


def test_running_out_of_memory_says_so_and_keeps_the_earlier_outputs(monkeypatch, capsys):
    def too_much(*_, **__):
        raise MemoryError

    save(draw(5, False))
    assert main(FILTER) == 0
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    monkeypatch.setattr(report.Figure, "savefig", too_much)
    assert main([*FILTER, "--forecast", "2"]) == 1
    assert "error: it ran out of memory" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_limit_on_the_process_is_respected():
    save(draw(5, False))
    command = " ".join([sys.executable, "-m", "smcmc", *FILTER, "--forecast", "900000"])
    run = subprocess.run(["sh", "-c", f"ulimit -v 4000000; {command}"], capture_output=True)
    limit = re.search(rb"needs about 5.0 GB of memory; the limit here is (\S+) GB", run.stderr)
    assert run.returncode == 1 and float(limit[1]) < 4.1
