"""The short run: it asks for the published trials, and says truly whether they agree."""

import shutil

import pandas as pd
import pytest

from reference import ROOT
from smcmc_data import cli
from smcmc_study.engine.design import Design
from smcmc_study.engine.experiments import jobs_in

PUBLISHED = ROOT / "data" / "results" / "paper"


def test_the_short_run_is_the_first_published_trials_of_the_tables_and_figure_2():
    short, paper = Design.load("short"), Design.load("paper")
    names = list(short.params["experiments"])
    for name in names:
        trials = 1 if name == "dimensions" else 2
        first = [job.key for job in jobs_in(paper, name)[0] if job.trial < trials]
        assert [job.key for job in jobs_in(short, name)[0]] == first
    assert names[-1] == "dimensions" and sum(len(short.cases(name)) for name in names[:-1]) == 46


@pytest.mark.parametrize(
    ("change", "status", "said"),
    [
        ({}, 0, "46 of 46 rows agree with the published trials (46 identical, 0 within"),
        ({"mse": lambda rows: 1.01 * rows.mse}, 0, "46 of 46 rows agree"),
        ({"mse": lambda rows: 2 * rows.mse}, 1, "DZZ(EDH) in example 2, d = 400 differs: MSE"),
        ({"mse": None, "failure": "it broke down"}, 1, "45 of 46 rows agree"),
        ({"settings": "other"}, 0, "45 of 46 rows agree"),
    ],
    ids=["the same", "another rounding", "twice the error", "a failure", "other settings"],
)
def test_the_comparison_counts_what_agrees_and_names_the_rest(
    change, status, said, tmp_path, capsys
):
    for path in [*PUBLISHED.glob("table*.csv"), PUBLISHED / "dimensions.csv"]:
        rows = pd.read_csv(path, dtype={"settings": str, "code": str}).query("trial < 2")
        if path.stem == "table2-d400":
            chosen = rows.method == "dzz-edh"
            rows = pd.concat([rows[~chosen], rows[chosen].assign(**change)])
        rows.to_csv(tmp_path / path.name, index=False)
    assert cli.main(["compare", str(tmp_path), "--published", str(PUBLISHED)]) == status
    printed = capsys.readouterr().out
    assert said in printed and "Figure 2: 54 of 54 points agree" in printed


def test_a_folder_with_no_trials_is_named(tmp_path, capsys):
    shutil.copy(PUBLISHED / "cost.csv", tmp_path)
    assert cli.main(["compare", str(tmp_path), "--published", str(PUBLISHED)]) == 1
    assert f"{tmp_path} holds no results" in capsys.readouterr().err
