"""Reading and writing the model file."""

import tomllib
from pathlib import Path

import pytest

from model_files import FILTER, MODEL, TREND, draw, save
from model_files import folder as folder
from smcmc_data.cli import main
from smcmc_data.model.model_file import ModelFile


def test_a_model_file_is_written_as_it_was_read():
    Path("m.toml").write_text(MODEL + TREND)
    ModelFile.read(Path("m.toml")).write(Path("copy.toml"), "a copy")
    assert tomllib.loads(Path("copy.toml").read_text()) == tomllib.loads(MODEL + TREND) | {
        "format": 2
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 month", "1 week", "go in steps of 1 month"),
        ("1 month", "1 fortnight", "is not a length of time"),
        ("1 month", "3 months", "the model's step is 3 months"),
        ("smoothness = 0.5", "smoothness = 1", "must be 0.5, 1.5, 2.5 or inf"),
        ("sines = [2.0]", "sines = []", "of one length"),
        ("2000-01-01", "5", "must be a date"),
        ("persistence = 0.5", "persistence = 1.0", "[initial] is needed"),
        ("270.0", '"high"', "the level of 'a' must be a finite number"),
    ],
)
def test_a_wrong_model_file_is_named_with_its_cause(old, new, message, capsys):
    Path("m.toml").write_text(MODEL.replace(old, new))
    save(draw(15, False))
    assert main(FILTER) == 1
    assert message in capsys.readouterr().err
