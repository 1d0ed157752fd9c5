"""Release 52f3209 took each row as one step. Every file for which that was right still runs so."""

import io
import json
import subprocess
import sys
import tarfile

import numpy as np
import pandas as pd
import pytest

from reference import ROOT
from smcmc_data.reading.readings import Dialect, Sensors, read_with_timeline

ROWS, AHEAD = 70, 40
N = ROWS + AHEAD
DAYS, HOURS = (pd.date_range("2019-12-20", periods=N, freq=freq) for freq in "Dh")
WEEKS, MONTHS = (pd.date_range("2019-09-02", periods=N, freq=freq) for freq in ("7D", "MS"))
JITTER = pd.to_timedelta(np.random.default_rng(0).integers(-3, 4, N), "s")
SERIAL_ORIGIN = pd.Timestamp("1899-12-30")


def spelled(times, *formats):
    return {f"{times[1] - times[0]} {form}": list(times.strftime(form)) for form in formats}


def days_of_each_month(*days):
    return [f"{month:%Y-%m}-{day:02}" for month in MONTHS for day in days][:N]


def parts(form, first_year, per_year):
    return [form.format(first_year + k // per_year, 1 + k % per_year) for k in range(N)]


EIGHT_DAYS = pd.DatetimeIndex(
    [day for year in "012" for day in pd.date_range(f"202{year}", f"202{year}-12-31", freq="8D")]
)[:N]
STYLES = {
    **spelled(DAYS, "%Y-%m-%d", "%Y%m%d", "%y%m%d", "%d%m%y", "%m%d%y", "%d%m%Y", "%m%d%Y", "%Y%j"),
    **spelled(DAYS, "%Y-%j", "%y-%m-%d", "%y/%m/%d", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%y", "%y%j"),
    **spelled(
        DAYS, "%d %b %Y", "%b %d", "%d-%b", "%m-%d", "%m%d", "%j", "%A %d %B %Y", "%Y年%m月%d日"
    ),
    **spelled(DAYS, "%d.%m.", "%d/%m", "%Y.%j", "%Y_%m_%d", "%d%b%Y", "%b-%d"),
    **spelled(HOURS, "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%y%m%d%H", "%Y%j%H", "%Y%m%dT%H%M"),
    **spelled(HOURS, "%Y-%m-%dT%H", "%Y-%m-%dT%H:%M:%S.123Z", "%Y-%m-%d %H:%M:%S+01", "%d%H"),
    **spelled(HOURS, "%a, %d %b %Y %H:%M:%S GMT", "%a %b %d %H:%M:%S %Y", "%m/%d/%Y %I:%M %p"),
    **spelled(HOURS, "%Y-%m-%d %H:%M CET", "%Y-%m-%d %Hh", "%d %H:%M"),
    **spelled(WEEKS, "%G-W%V", "%G%V", "%G-%V", "%g%V", "%G.%V", "KW %V %G", "%Y-%m-%d"),
    **spelled(MONTHS, "%Y-%m", "%Y%m", "%y%m", "%Y.%m", "%m/%Y", "%b %Y", "%b-%y", "%YM%m", "%m%Y"),
    **spelled(MONTHS, "%y-%m", "%m/%y", "%b %y", "%d/%m/%Y", "%m/%d/%Y", "%y%m%d", "%m.%Y"),
    **spelled(EIGHT_DAYS, "%Y-%m-%d", "%Y%j", "A%Y%j"),
    "twice a month": days_of_each_month(1, 15),
    "ten-day periods": days_of_each_month(1, 11, 21),
    "ten-day periods in digits": [day.replace("-", "") for day in days_of_each_month(1, 11, 21)],
    "first Mondays": list(pd.date_range("2019", periods=N, freq="WOM-1MON").astype(str)),
    "a holiday moved by a day": list((WEEKS - pd.to_timedelta(np.eye(N)[16], "D")).astype(str)),
    "a holiday moved by four": list((WEEKS + pd.to_timedelta(4 * np.eye(N)[16], "D")).astype(str)),
    "Mondays and Thursdays": list(WEEKS.union(WEEKS + pd.Timedelta(days=3))[:N].astype(str)),
    "jitter in a minute": list((pd.date_range("2020", periods=N, freq="min") + JITTER).astype(str)),
    "jitter in 10 s": list((pd.date_range("2020", periods=N, freq="10s") + JITTER).astype(str)),
    "ten a second": list(pd.date_range("2020", periods=N, freq="100ms").astype(str)),
    "monthly serials": [str(days) for days in (MONTHS - SERIAL_ORIGIN).days],
    "hourly serials": [f"{43831 + k / 24:.5f}" for k in range(N)],
    "Unix seconds": [str(int(time.timestamp())) for time in HOURS],
    "Unix milliseconds by month": [f"{int(time.timestamp())}000" for time in MONTHS],
    "Unix nanoseconds": [str(time.value) for time in HOURS],
    "decimal years": [f"{2019 + k / 12:.2f}" for k in range(N)],
    "floats": [str(k * 0.1) for k in range(N)],
    "hours 1 to 24": [f"202101{1 + k // 24:02}{1 + k % 24:02}" for k in range(N)],
    "CDC weeks": [f"{y}{w:02}" for y in (2014, 2015, 2016) for w in range(1, 53 + (y == 2014))][
        20:
    ][:N],
    "quarters in digits": parts("{}{}", 2000, 4),
    "quarters with a point": parts("{}.{}", 2000, 4),
    "quarters with a dash": parts("{}-Q{}", 2000, 4),
    "halves": parts("{}H{}", 1960, 2),
    "months as a spreadsheet saves them": [
        str(float(label)) for label in parts("{}.{:02}", 2000, 12)
    ],
    "360 days": [f"2000-{1 + k // 30:02}-{1 + k % 30:02}" for k in range(N)],
    "a footnote": [f"{1950 + k}" + "*" * (k in (30, ROWS - 1)) for k in range(N)],
    "a first word": ["start", *map(str, range(1, N))],
    "seasons": [f"{1950 + k}/{(51 + k) % 100:02}" for k in range(N)],
    "words": [f"wave {k}" for k in range(N)],
    "before Christ": [f"{2000 - 10 * k} BC" for k in range(N)],
}
# Nothing in these says that they are times, so later ones go on as numbers.
PLAIN_NUMBERS = {"monthly serials", "hourly serials", "decimal years", "floats"}
SENSORS = Sensors(["a", "b"], np.eye(2), np.ones(2))
VALUES = np.random.default_rng(0).normal(size=(ROWS, 2)).round(2)


def saved(path, labels):
    pd.DataFrame(VALUES, labels[:ROWS], SENSORS.names).to_csv(path, index_label="time")
    return path


@pytest.mark.filterwarnings("ignore:.*each row is one step")
@pytest.mark.parametrize("style", STYLES)
def test_each_row_is_one_step_and_no_later_label_is_made_up(style, tmp_path):
    labels = STYLES[style]
    found, timeline = read_with_timeline(
        saved(tmp_path / "y.csv", labels), SENSORS, False, Dialect()
    )
    np.testing.assert_equal((found.times, found.values), (labels[:ROWS], VALUES))
    counted_on = [f"{labels[ROWS - 1]} +{k + 1}" for k in range(AHEAD)]
    later = timeline.labels(AHEAD)[ROWS:]
    if style in PLAIN_NUMBERS and later != counted_on:
        np.testing.assert_allclose(
            np.array(later, float), np.array(labels[ROWS:], float), atol=0.01
        )
    else:
        assert later in (labels[ROWS:], counted_on)


def test_that_is_what_the_first_release_read(tmp_path):
    archive = subprocess.run(["git", "archive", "52f3209", "lib"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this clone lacks the first release's commit")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in (member for member in files if member.isfile()):
            (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / member.name).write_bytes(files.extractfile(member).read())
    paths = [saved(tmp_path / f"{k}.csv", labels) for k, labels in enumerate(STYLES.values())]
    program = """
import json, sys, numpy as np, smcmc.userdata.readings as old
assert old.Dialect._fields == ("code_page", "decimal_mark")
sensors = old.Sensors(["a", "b"], np.eye(2), np.ones(2))
found = [old.read_readings(old.Path(name), sensors, False, old.Dialect()) for name in sys.argv[1:]]
print(json.dumps([[each.times, each.values.tolist()] for each in found]))
"""
    output = subprocess.check_output([sys.executable, "-c", program, *paths], cwd=tmp_path / "lib")
    assert json.loads(output) == [[labels[:ROWS], VALUES.tolist()] for labels in STYLES.values()]
