"""Time labels: their order, the absent steps, and the labels that continue them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smcmc_data.reading.labels import CDC_WEEKS, number_of
from smcmc_data.reading.timeline import Evenness, LabelError, Span, read_timeline

# Five steps in a row. The file has all but the third and the last.
SERIES = [
    ("1 month", "2019-11 2019-12 2020-01 2020-02 2020-03"),
    ("1 month", "2019M11 2019M12 2020M01 2020M02 2020M03"),
    ("1 month", "11/2019 12/2019 1/2020 2/2020 3/2020"),
    ("1 month", "201911 201912 202001 202002 202003"),
    ("1 month", "Nov_2019 Dec_2019 Jan_2020 Feb_2020 Mar_2020"),
    ("1 month", "November_2019 December_2019 January_2020 February_2020 March_2020"),
    ("1 month", "Nov-99 Dec-99 Jan-00 Feb-00 Mar-00"),
    ("1 month", "2019-12-31 2020-01-31 2020-02-29 2020-03-31 2020-04-30"),
    ("1 month", "15.11.2019 15.12.2019 15.01.2020 15.02.2020 15.03.2020"),
    ("3 months", "2019-Q3 2019-Q4 2020-Q1 2020-Q2 2020-Q3"),
    ("3 months", "Q3_2019 Q4_2019 Q1_2020 Q2_2020 Q3_2020"),
    ("1 year", "2019-07-01 2020-07-01 2021-07-01 2022-07-01 2023-07-01"),
    ("1 week", "2020-W51 2020-W52 2020-W53 2021-W01 2021-W02"),
    ("1 week", "201951 201952 202001 202002 202003"),
    ("1 week", "2020-02-15 2020-02-22 2020-02-29 2020-03-07 2020-03-14"),
    ("1 day", "20200227 20200228 20200229 20200301 20200302"),
    ("1 day", "27/02/2020 28/02/2020 29/02/2020 01/03/2020 02/03/2020"),
    ("1 day", "2/27/20 2/28/20 2/29/20 3/1/20 3/2/20"),
    ("1 day", "Feb_27,_2020 Feb_28,_2020 Feb_29,_2020 Mar_1,_2020 Mar_2,_2020"),
    ("1 day", "27-FEB-20 28-FEB-20 29-FEB-20 01-MAR-20 02-MAR-20"),
    (
        "6 hours",
        "2020-12-31T12:00Z 2020-12-31T18:00Z 2021-01-01T00:00Z 2021-01-01T06:00Z 2021-01-01T12:00Z",
    ),
    (
        "1 hour",
        "1/13/2020_10:00_AM 1/13/2020_11:00_AM 1/13/2020_12:00_PM "
        "1/13/2020_1:00_PM 1/13/2020_2:00_PM",
    ),
    ("1 hour", "2021010122 2021010123 2021010200 2021010201 2021010202"),
    ("30 minutes", "202012312300 202012312330 202101010000 202101010030 202101010100"),
    ("1 day", "2020365 2020366 2021001 2021002 2021003"),
    ("1 day", "2019-364 2019-365 2020-001 2020-002 2020-003"),
    ("1 day", "991230 991231 000101 000102 000103"),
    ("1 day", "21-03-30 21-03-31 21-04-01 21-04-02 21-04-03"),
    ("1 week", "201452 201453 201501 201502 201503"),
    ("1 week", "2014-W52 2014-W53 2015-W01 2015-W02 2015-W03"),
    ("1 hour", "2020-12-31T22 2020-12-31T23 2021-01-01T00 2021-01-01T01 2021-01-01T02"),
    ("1 hour", " ".join(f"2021-01-01T0{hour}:00:00.250+01" for hour in range(5))),
    ("0.1 seconds", " ".join(f"2021-01-01_00:00:0{k / 10:.2f}" for k in range(8, 13))),
    ("1", "08 09 10 11 12"),
    ("1", "-2 -1 0 1 2"),
    ("1", "t8 t9 t10 t11 t12"),
    ("1", "1997/98 1998/99 1999/00 2000/01 2001/02"),
    ("10", "80 90 100 110 120"),
    ("0.25", "2019.50 2019.75 2020.00 2020.25 2020.50"),
]


@pytest.mark.parametrize(("step", "series"), SERIES)
def test_labels_are_sorted_filled_in_and_continued_in_their_own_spelling(step, series):
    labels = [label.replace("_", " ") for label in series.split()]
    timeline = read_timeline([labels[3], labels[1], labels[0]])
    assert (timeline.ticks, str(timeline.step)) == ([3, 1, 0], step)
    assert timeline.labels(ahead=1) == labels
    assert Span.parse(step) == timeline.step
    assert "sorted" in timeline.notes[-2] and labels[2] in timeline.notes[-1]


@given(
    st.dates(pd.Timestamp("1950").date(), pd.Timestamp("2050").date()),
    st.sampled_from(["D", "7D", "MS", "ME", "QS", "YE", "3h"]),
    st.sets(st.integers(10, 19), max_size=3),
    st.randoms(),
)
def test_any_regular_dates_agree_with_pandas(start, frequency, absent, random):
    labels = list(pd.date_range(start, periods=24, freq=frequency).astype(str))
    kept = [k for k in range(21) if k not in absent]
    random.shuffle(kept)
    timeline = read_timeline([labels[k] for k in kept])
    assert (timeline.ticks, timeline.labels(ahead=3)) == (kept, labels)


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2021-10-30 22:00", periods=8, freq="h", tz="Europe/Berlin").astype(str),
        pd.date_range("2021-10-28", periods=8, freq="D", tz="Europe/Berlin").astype(str),
        pd.date_range("2021-01-01", periods=14, freq="BMS").astype(str),
        ["2021-01-01 10:00:02", "2021-01-01 11:00:00", "2021-01-01 12:00:01"],
        [f"{year:.3f}" for year in 2020 + np.arange(30) / 12],
        ["2020-01-30", "31/01/2020", "1 Feb 2020"],
    ],
)
def test_even_steps_that_do_not_look_it(labels):
    timeline = read_timeline(list(labels))
    assert (timeline.ticks, timeline.notes) == (list(range(len(labels))), ())


@pytest.mark.parametrize("labels", ["b a c", "Jan Feb Mar", "Jan-30 Jan-31 Feb-01 Feb-02"])
def test_labels_that_are_not_times_stay_in_order_with_a_note(labels):
    timeline = read_timeline(labels := labels.split())
    assert timeline.labels(2) == [*labels, f"{labels[-1]} +1", f"{labels[-1]} +2"]
    assert "each row is one step" in timeline.notes[0]


@pytest.mark.parametrize(
    ("labels", "index", "message"),
    [
        ("10 20 31 30 40 50", 2, "not evenly spaced: from '30' to '31' is 1"),
        ("2020-01 2020-02 2020-13x 2020-09", 2, "'2020-13x' is not a time"),
        ("2020-01 2020-02 2020-03 Mean", 3, "'Mean' is not a time"),
        ("2020年3月 2020年2月 2020年1月", 0, "run backwards.*--time-format"),
        ("Mar Feb Jan", 0, "run backwards"),
        ("10:00 09:00 08:00", 0, "run backwards"),
        ("2020-01 2020-02 2020-2", 2, "is repeated"),
        ("2020-01 2020-02 2202-03", 2, "looks like a slip"),
        ("01/02/2020 02/02/2020 01/03/2020 02/03/2020 03/01/2020", 4, "cannot be told apart"),
    ],
)
def test_the_label_and_the_cause_are_named(labels, index, message):
    with pytest.raises(LabelError, match=message) as error:
        read_timeline(labels.split())
    assert error.value.index == index


def test_a_day_and_month_in_doubt_are_never_guessed_for_a_forecast():
    labels = ["01/01/2020", "01/02/2020", "01/03/2020"]
    timeline = read_timeline(labels)
    assert timeline.labels() == labels and "cannot be told apart" in timeline.notes[0]
    with pytest.raises(ValueError, match="--dates dmy"):
        timeline.labels(ahead=12)
    assert read_timeline(labels, "dmy").labels(12)[-1] == "01/03/2021"
    assert read_timeline(labels, "mdy").labels(12)[-1] == "01/15/2020"
    assert read_timeline(labels, step=Span.parse("1 day")).labels(12)[-1] == "01/15/2020"


def test_a_models_step_decides_what_is_absent():
    assert read_timeline(["2020-01", "2020-04"], step=Span.parse("1 month")).ticks == [0, 3]
    assert read_timeline(["2020-01-31"], step=Span.parse("1 month")).labels(1)[1] == "2020-02-29"
    with pytest.raises(LabelError, match="the model's step is 3 months"):
        read_timeline(["2020-01", "2020-02"], step=Span.parse("3 months"))


@pytest.mark.parametrize(
    ("labels", "ticks", "absent"),
    [
        ("51 52 1 2", [0, 1, 2, 3], []),
        ("50 51 52 2 3", [0, 1, 2, 4, 5], ["52 +1"]),
        ("3 2 1 52 51", [4, 3, 2, 1, 0], []),
        ("22 23 0 2", [0, 1, 2, 4], ["0 +1"]),
        ("10 11 12 1", [0, 1, 2, 3], []),
    ],
)
def test_numbers_that_start_again_are_counted_on(labels, ticks, absent):
    timeline = read_timeline(labels := labels.split())
    assert timeline.ticks == ticks and "--time-format numbers" in timeline.notes[0]
    last = labels[np.argmax(ticks)]
    assert [new for new in timeline.labels(1) if new not in labels] == [*absent, f"{last} +1"]
    assert (
        read_timeline(labels, time_format="numbers").ticks[np.argmin(list(map(int, labels)))] == 0
    )


def test_a_nearly_even_calendar_keeps_its_holes_and_its_step():
    dates = [f"2020-{month:02}-{day:02}" for month in range(1, 13) for day in (1, 15)]
    given = dates[:7] + dates[8:]
    timeline = read_timeline(given[::-1])
    assert timeline.ticks[::-1] == [*range(7), *range(8, 24)]
    assert timeline.labels(1)[7::17] == ["2020-04-01 +1", "2020-12-15 +1"]
    assert "nearly even" in timeline.notes[0]
    assert timeline.step.size == pytest.approx(365.25 / 24 * 86_400, rel=0.01)
    later = read_timeline([date.replace("2020", "2021") for date in dates], step=timeline.step)
    assert float((later.first - timeline.first) / later.step.size) == pytest.approx(24, abs=0.25)


@pytest.mark.parametrize("labels", ["10 20 30 31 40 50", "300BC 200BC 100BC"])
def test_labels_in_doubt_are_one_step_a_row_with_a_warning(labels):
    timeline = read_timeline(labels.split())
    assert timeline.ticks == list(range(len(timeline.given)))
    assert timeline.evenness is Evenness.IRREGULAR


@pytest.mark.parametrize(
    ("labels", "option", "usual", "other"),
    [
        ("202010 202011 202012", "iso-weeks", "202101", "202013"),
        ("201551 201552 201601", "iso-weeks", "201602", "201602"),
        ("200110 200111 200112", "%y%m%d", "200201", "200113"),
    ],
)
def test_labels_with_two_readings_name_the_option_that_settles_it(labels, option, usual, other):
    timeline = read_timeline(labels.split())
    assert "--time-format" in timeline.notes[0] and option in timeline.notes[0]
    told = read_timeline(labels.split(), time_format=option)
    assert (timeline.labels(1)[-1], told.labels(1)[-1]) == (usual, other)
    assert (told.ticks, told.step) != (timeline.ticks, timeline.step)


def test_the_cdcs_years_with_53_weeks():
    """As the package epiweeks 2.4 has them."""
    long = [y for y in range(2000, 2031) if number_of(f"{y}53", CDC_WEEKS) is not None]
    assert long == [2003, 2008, 2014, 2020, 2025]


def test_a_format_reads_what_no_guess_does():
    timeline = read_timeline(["2020年3月", "2019年12月", "2020年1月"], time_format="%Y年%m月")
    assert timeline.ticks == [3, 0, 1] and timeline.labels(1)[2::2] == ["2020年02月", "2020年04月"]
    with pytest.raises(LabelError, match="'2020年' does not fit --time-format"):
        read_timeline(["2020年3月", "2020年"], time_format="%Y年%m月")
    with pytest.raises(ValueError, match="'YYYY' is unknown; give strftime's codes"):
        read_timeline(["2020"], time_format="YYYY")


def test_a_model_that_was_fitted_to_dates_as_numbers_still_runs():
    timeline = read_timeline(["2019362", "2019363", "2019365"], step=Span.parse("1"))
    assert (timeline.step, timeline.first) == (Span.parse("1"), 2019362)
    assert timeline.labels(1) == ["2019362", "2019363", "2019364", "2019365", "2020001"]


def test_the_spring_hour_that_never_was():
    labels = [f"2021-03-28 0{hour}:00" for hour in (0, 1, 3, 4)]
    assert "give --timezone" in read_timeline(labels).notes[0]
    assert read_timeline(labels, timezone="Europe/Berlin").ticks == [0, 1, 2, 3]
    assert read_timeline(labels[:2], timezone="Europe/Berlin").labels(2) == labels
    with pytest.raises(LabelError, match="there was no '2021-03-28 02:00' in Europe/Berlin"):
        read_timeline([*labels, "2021-03-28 02:00"], timezone="Europe/Berlin")
    with pytest.raises(ValueError, match="--timezone 'Berlin' is unknown"):
        read_timeline(labels, timezone="Berlin")
