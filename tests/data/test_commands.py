"""smcmc filter and smcmc fit, on files as people save them."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import smcmc
from smcmc_data.answering import report
from smcmc_data.cli import main
from smcmc_data.model.model_file import ModelFile
from smcmc_data.reading import sheets
from smcmc_data.reading.readings import Dialect, read_readings

MODEL = """sensors = "sensors.csv"
[transition]
kind = "skew-t"
persistence = 0.9
variance = 3.0
nugget = 0.01
length_scale = 4.472
degrees_of_freedom = 7
skewness = 0.3
[observation]
kind = "poisson"
base_rate = 1.0
gain = 0.3333
"""
SENSORS = "name,x,y,exposure\n007,0,0.5,1\nMünchen,1.25,0,2.5\nUlm,3,1,0.5\n"
COUNTS = "week,007,München,Ulm\n01,1,4,0\n02,,3,2\n03,5,12,1\n"
VALUES = [[1, 4, 0], [np.nan, 3, 2], [5, 12, 1]]
RUN = ["filter", "counts.csv", "--model", "model.toml", "--out", "out"]


def save(counts=COUNTS, sensors=SENSORS, model=MODEL, encoding="utf-8"):
    for name, text in (("counts.csv", counts), ("sensors.csv", sensors), ("model.toml", model)):
        Path(name).write_bytes(text.encode(encoding))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save()


def read(name="counts.csv", dialect=None):
    spec = ModelFile.read(Path("model.toml"))
    return spec.sensors, read_readings(Path(name), spec.sensors, spec.counts, dialect or Dialect())


def assert_clean(name="counts.csv"):
    sensors, readings = read(name)
    assert (readings.times, readings.sensors) == (["01", "02", "03"], ["007", "München", "Ulm"])
    np.testing.assert_equal(readings.values, VALUES)
    np.testing.assert_equal(sensors.positions, [[0, 0.5], [1.25, 0], [3, 1]])
    np.testing.assert_equal(sensors.exposure, [1, 2.5, 0.5])


def test_the_command_gives_what_the_library_gives():
    assert (
        main(
            [
                *RUN,
                "--method",
                "dzz-edh",
                "--particles",
                "200",
                "--seed",
                "3",
                "--option",
                "steps=5",
            ]
        )
        == 0
    )
    positions, exposure = [[0, 0.5], [1.25, 0], [3, 1]], [1, 2.5, 0.5]
    model = smcmc.skew_t_poisson_network(
        positions=positions, exposure=exposure, gain=0.3333, length_scale=4.472
    )
    result = smcmc.run_filter(model, VALUES, "dzz-edh", particles=200, seed=3, steps=5)
    expected = result.to_dataframe(["01", "02", "03"], ["007", "München", "Ulm"])
    pd.testing.assert_frame_equal(
        pd.read_csv("out/estimates.csv", dtype={"time": str, "sensor": str}).iloc[:, :6], expected
    )
    record = json.loads(Path("out/run.json").read_text())
    assert (record["seed"], record["options"]["kernel"]["steps"]) == (3, 5)
    assert record["version"] == smcmc.__version__
    assert Path("out/estimates.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(encoding):
    save(encoding=encoding)
    assert_clean()


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n"),
        lambda text: "Cases, by week\n,,,\n\n" + text.replace("\n", "\n\n") + ",,,\n",
        lambda text: "sep=;\n" + text.replace(",", " ; "),
        lambda text: text.replace(",,", ",NA,").replace("name,x", "Name,X"),
        lambda text: text.replace(",,", ",NaN,").replace(",München,Ulm", ",MÜNCHEN , ulm"),
        lambda text: text.replace("\n", ",\n"),
        lambda text: "".join(",".join(row.split(",")[::-1]) + "\n" for row in text.split()),
        lambda text: "".join(
            f"{a},{d},{b},{c}\n" for a, b, c, d in (r.split(",") for r in text.split())
        ),
    ],
)
def test_dialects(change):
    save(change(COUNTS), change(SENSORS))
    assert_clean()


def test_a_workbook():
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("data")
    for row in [
        ["Cases"],
        [],
        ["week", 7, "München", "Ulm"],
        ["01", 1, 4, 0],
        ["02", None, 3, 2],
        ["03", 5, 12, 1],
    ]:
        sheet.append(row)
    sheet["B3"].number_format = "000"
    book.save("counts.xlsx")
    assert_clean("counts.xlsx")
    sheet["B4"] = "=1+0"
    book.save("counts.xlsx")
    with pytest.raises(ValueError, match="formula in B4 has no saved value"):
        read("counts.xlsx")


def test_a_grid_follows_its_sensors_numbers():
    save("t,s3,s1,s4,s2\n1,3,1,4,2\n", model=MODEL.replace('sensors = "sensors.csv"', "grid = 2"))
    assert read()[1].values.tolist() == [[1, 2, 3, 4]]


def test_a_doubtful_number_is_settled_by_the_option():
    save(COUNTS.replace(",", ";").replace("12", "1.200"))
    assert read(dialect=Dialect(decimal_mark=","))[1].values[2, 1] == 1200


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "counts",
            "Ulm",
            "Ulmm",
            "counts.csv, row 1, column 4: unknown sensor 'Ulmm'; did you mean 'Ulm'?",
        ),
        ("counts", "007", "7", "unknown sensor '7'; did you mean '007'?"),
        ("counts", "Ulm", "007", "column 4: the sensor '007' is repeated from column 2"),
        ("counts", "03,", "02,", "row 4, column 1 (week): the time label '02' is repeated"),
        ("counts", "03,", "Total,", "row of totals"),
        ("counts", ",3,2", ",3", "counts.csv, row 3: the row is ragged"),
        ("counts", ",3,2", ",3,2,9", "counts.csv, row 3: the row is ragged"),
        ("counts", "12", "-12", "row 4, column 3 (München): the count '-12' is negative"),
        ("counts", "12", "1.5", "is fractional"),
        ("counts", "12", "inf", "'inf' is not a finite number"),
        ("counts", "12", '"1,200"', "'1,200' is ambiguous"),
        ("counts", COUNTS, "", "counts.csv: the file is empty"),
        ("counts", "week,007,München,Ulm\n", "", "found no header row"),
        (
            "sensors",
            "Ulm",
            "münchen",
            "sensors.csv, row 4, column 1 (name): the sensor 'münchen' is repeated",
        ),
        ("sensors", "2.5", "0", "the exposure '0' must be positive"),
        ("sensors", "1.25", "", "row 3, column 2 (x): a number is needed"),
        ("sensors", "exposure", "exposur", "misspelt"),
        (
            "model",
            "persistence",
            "persistance",
            "model.toml: unknown key 'persistance' in [transition]",
        ),
        ("model", "nugget = 0.01\n", "", "the key 'nugget' is missing"),
        ("model", "3.0", "3,0", "line 5"),
        ("model", "3.0", "-3.0", "transition.variance must be at least 0"),
        ("model", "poisson", "binomial", "unknown observation.kind 'binomial'"),
        ("model", "sensors.csv", "none.csv", "none.csv: cannot read the file"),
        ("model", 'sensors = "sensors.csv"', "grid = 1000", "over the limit of 250,000 sensors"),
        ("model", "sensors =", "format = 4\nsensors =", "format 4 is unknown"),
    ],
)
def test_a_wrong_file_is_named_with_its_place_and_cause(file, old, new, message, capsys):
    save(**{file: {"counts": COUNTS, "sensors": SENSORS, "model": MODEL}[file].replace(old, new)})
    assert main(RUN) == 1
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_file_over_the_limit_is_refused(capsys):
    with open("counts.csv", "ab") as file:
        file.truncate(sheets.MOST_BYTES + 1)
    assert main(RUN) == 1
    assert "over the limit of 200 MB" in capsys.readouterr().err


def test_formulas_are_written_as_text():
    save(
        COUNTS.replace("Ulm", "=2+$^$").replace("01,", "-1,").replace("02,", "@A1,"),
        SENSORS.replace("Ulm", "=2+$^$"),
    )
    assert main(RUN) == 0
    table = pd.read_csv("out/estimates.csv", dtype=str)
    assert (table.sensor[2], *table.time.unique()) == ("'=2+$^$", "-1", "'@A1", "03")


def test_a_failed_run_leaves_earlier_outputs_whole(monkeypatch):
    def full_disk(*_, **__):
        raise OSError("No space left on device")

    assert main(RUN) == 0
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    monkeypatch.setattr(report.Figure, "savefig", full_disk)
    assert main([*RUN, "--method", "ekf"]) == 1
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_fit_recovers_the_parameters_that_made_the_data():
    truth = smcmc.linear_gaussian_network(9, 0.5, persistence=0.6, variance=2.0, length_scale=2.0)
    pd.DataFrame(truth.simulate(500, seed=0)[1]).to_csv("counts.csv")
    transition = (
        'kind = "gaussian"\npersistence = 0.9\nvariance = 1\nnugget = 0.01\nlength_scale = 4'
    )
    observation = 'kind = "gaussian"\nnoise_variance = 1'
    Path("model.toml").write_text(
        f"grid = 3\n[transition]\n{transition}\n[observation]\n{observation}"
    )
    assert main(["fit", *RUN[1:-1], "new/fitted.toml", "--fix", "nugget"]) == 0
    expected = {
        "persistence": 0.6,
        "variance": 2,
        "nugget": 0.01,
        "length_scale": 2,
        "noise_variance": 0.5,
    }
    assert ModelFile.read(Path("new/fitted.toml")).parameters == pytest.approx(expected, rel=0.12)


def test_a_model_written_elsewhere_still_finds_its_sensors():
    ModelFile.read(Path("model.toml")).write(Path("deep/er/model.toml"), "a copy")
    assert tomllib.loads(Path("deep/er/model.toml").read_text())["sensors"] == "../../sensors.csv"
    assert ModelFile.read(Path("deep/er/model.toml")).sensors.names[0] == "007"


def test_a_console_that_cannot_show_the_folders_name_is_no_error():
    command = [sys.executable, "-m", "smcmc", *RUN[:-1], "Łódź"]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert output.decode("cp1252").strip().endswith("in \\u0141ód\\u017a")
    assert Path("Łódź", "estimates.csv").exists()
