"""make_target_from_dates, against spans counted on a calendar."""

from datetime import date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklbias import make_target, make_target_from_dates

DATES = {
    "onset": [date(2019, 2, 1), date(2020, 1, 2)],
    "enrolment": [date(2020, 2, 1), date(2020, 4, 2)],
    "exit": [date(2020, 7, 1), date(2020, 4, 2)],
}
CLEAN = make_target(time=[516, 91], entry=[365, 91], event=[1, 0])


def build(form=list, **changes):
    columns = {name: form(days) for name, days in DATES.items()}
    return make_target_from_dates(**{"event": [1, 0], "unit": "days", **columns, **changes})


def spelled(date_format):
    return lambda days: [day.strftime(date_format) for day in days]


def stamps(days):
    return pd.Series(pd.to_datetime(days))


FORMS = {
    "date": list,
    "datetime": lambda days: [datetime(d.year, d.month, d.day, 9) for d in days],
    "numpy": lambda days: np.array(days, dtype="M8[D]"),
    "nanoseconds": lambda days: np.array(days, dtype="M8[ns]"),
    "pandas": stamps,
    "categorical": lambda days: stamps(days).astype("category"),
    "mixed": lambda days: [np.datetime64(days[0]), f" {days[1]} "],
    "zoned": lambda days: stamps(days).dt.tz_localize("Europe/Paris"),
    "zoned objects": lambda days: list(stamps(days).dt.tz_localize("Europe/Paris")),
    "polars": pl.Series,
    "polars zoned": lambda d: pl.Series(d).cast(pl.Datetime).dt.replace_time_zone("Europe/Paris"),
    **{
        text: spelled(text)
        for text in ("%Y-%m-%d", "%Y-%m-%dT08:30:00Z", "%Y/%m/%d", "%d %B %Y", "%d%b%Y")
    },
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_any_form_of_date(form):
    assert_array_equal(build(form), CLEAN)


@pytest.mark.parametrize("date_format", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y %H:%M", "%Y-%d-%m"])
def test_date_format(date_format):
    assert_array_equal(build(spelled(date_format), date_format=date_format), CLEAN)


def test_date_format_leaves_other_columns_to_their_own_form():
    iso = spelled("%Y-%m-%d")(DATES["onset"])
    y = build(spelled("%d/%m/%Y"), onset=iso, exit=stamps(DATES["exit"]), date_format="%d/%m/%Y")
    assert_array_equal(y, CLEAN)


@pytest.mark.parametrize("date_format", ["%Y%m%d", "%d%m%Y"])
@pytest.mark.parametrize("number", [int, float])
def test_digits_read_as_numbers_need_their_format(date_format, number):
    def form(days):
        return list(map(number, spelled(date_format)(days)))

    assert_array_equal(build(form, date_format=date_format), CLEAN)
    with pytest.raises(ValueError, match=r"onset holds numbers.*date_format"):
        build(form)


@pytest.mark.parametrize(("unit", "days"), [("years", 365.25), ("months", 30.4375), ("weeks", 7)])
def test_units(unit, days):
    assert_allclose(build(unit=unit)["time"] * days, [516, 91], rtol=1e-15)


def test_one_date_stands_for_every_row():
    for day in ("2020-02-01", date(2020, 2, 1), pd.Timestamp("2020-02-01")):
        assert build(enrolment=day)["entry"].tolist() == [365, 30]


def test_dates_outside_the_range_of_nanoseconds():
    y = make_target_from_dates(onset=["1601-01-01"], enrolment="1602-01-01", exit="1605-01-01")
    assert y["time"] == 4


def test_times_of_day_in_zones_give_the_time_elapsed():
    paris = pl.Series([datetime(2020, 3, 28, 12)]).dt.replace_time_zone("Europe/Paris")
    y = make_target_from_dates(
        onset=paris,
        enrolment=["2020-03-29T12:00+02:00"],
        exit=stamps(["2020-03-29 12:00"]).dt.tz_localize("America/New_York"),
        unit="days",
    )
    assert_allclose([y["entry"] * 24, y["time"] * 24], [[23], [29]])


def test_two_digit_years_say_how_they_were_read():
    with pytest.warns(UserWarning, match="from 2019-02-01 to 2020-07-01"):
        assert_array_equal(build(spelled("%d/%m/%y"), date_format="%d/%m/%y"), CLEAN)
    with pytest.raises(ValueError, match=r"2055-02-01.*Two-digit years"):
        build(onset=["01/02/55", "01/02/75"], date_format="%d/%m/%y")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"onset": ["01/02/2019", "02/01/2020"]}, '"%d/%m/%Y" or date_format="%m/%d/%Y"'),
        ({"onset": ["01.02.2019", "13.01.2020"]}, r'give date_format="%d.%m.%Y"\.'),
        ({"onset": ["01-02-19", "02-01-20"]}, "two-digit year"),
        ({"onset": ["01-Feb-19", "02-Jan-20"]}, 'date_format="%d-%b-%y"'),
        ({"onset": ["01/02/19", "02/01/20"], "date_format": "%d/%m/%Y"}, 'fit .*"%d/%m/%y"'),
        ({"onset": ["01/02/2019", "01/13/2020"], "date_format": "%d/%m/%Y"}, "position 1"),
        ({"onset": ["2019-02-30", "2020-01"]}, "2 of 2 rows.*does not exist or is incomplete"),
        ({"onset": [43497, 43832]}, "spreadsheet"),
        ({"onset": [2019.1, 2020.0]}, "decimal years"),
        ({"onset": [date(2019, 2, 1), 43832]}, r"position 1 \(43832\)"),
        ({"onset": pd.to_timedelta([1, 2], unit="D")}, "numbers or durations"),
        ({"onset": ["0019-02-01", "2020-01-02"]}, "year that cannot be meant"),
        ({"exit": ["9999-12-31", "2020-04-02"]}, "placeholder"),
        ({"exit": stamps(["2020-07-01", None])}, "exit is missing.*position 1.*last contact"),
        ({"exit": stamps(["2020-07-01", None]).dt.tz_localize("UTC")}, "exit is missing"),
        ({"exit": [np.nan, np.nan]}, "exit is missing"),
        ({"exit": ["2020-07-01T10:00Z"] * 2}, "time zone in exit but none in onset or enrolment"),
        ({"exit": ["2020-07-01T10:00Z", "2020-07-01"]}, "with and without a time zone"),
        ({"exit": "2020-03-01"}, r"exit is before enrolment.*\(2020-03-01 against 2020-04-02\)"),
        ({"enrolment": "2020-04-02 10:00"}, "fall on one day"),
        ({"enrolment": "2019-12-31"}, "enrolment is before onset"),
        ({"enrolment": None}, "enrolment must hold dates"),
        ({"event": [2, 1]}, "event_value"),
        ({"event": [1, 0, 1]}, "event has 3 rows and onset has 2"),
        ({"unit": "year"}, "unit must be one of"),
        ({"date_format": "dd/mm/yyyy"}, "strptime format"),
        ({"date_format": "%d/%m"}, "with a year"),
    ],
)
def test_unclear_dates(changes, message):
    with pytest.raises(ValueError, match=message):
        build(**changes)


def test_zoned_columns_must_share_their_index():
    with pytest.raises(ValueError, match="indexes of onset and event disagree"):
        build(FORMS["zoned"], event=pd.Series([0, 1], index=[1, 0]))
