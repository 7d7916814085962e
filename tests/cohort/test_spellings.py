"""Dates as exports spell them, and those that stand for no date."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from sklbias import make_target_from_dates


def hours(texts, date_format=None, zone=None):
    """From the midnight that began 4 March 2015."""
    start = pd.Timestamp("2015-03-04", tz=zone)
    y = make_target_from_dates(
        onset=start, enrolment=start, exit=texts, unit="days", date_format=date_format
    )
    return (y["time"] * 24).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *(
            (text, 24)
            for text in (
                *("March 5 2015", "5-March-2015", "2015-Mar-05", "2015 March 5", "Mar. 5, 2015"),
                *("05MAR2015", "2015mar05", "5/Mar/2015", "5th of March, 2015", "Mar-05-2015"),
                *("Thursday, March 5th 2015", "5. March 2015", "2015/3/5", "20150305"),
                *("05MAR2015:00:00:00", "Mar  5 2015 12:00AM", "2015-03-05 00:00:00 UTC"),
            )
        ),
        ("4 Sept 2015", 184 * 24),
        ("1st August 2015", 150 * 24),
        *(
            (text, 13.5)
            for text in (
                *("04MAR2015:13:30:00.000", "2015-03-04 13:30:00.0000000", "2015/03/04 1:30 pm"),
                *("04-MAR-2015 01.30.00.000000 PM", "2015-03-04-13.30.00.000000", "20150304T1330"),
                *("Wed Mar  4 13:30:00 2015", "March 4, 2015 at 1:30 p.m.", "2015-03-04 01:30 PM"),
            )
        ),
    ],
)
def test_spellings_with_one_meaning(text, expected):
    assert hours([text, "2015-03-06"]) == pytest.approx([expected, 48])


@pytest.mark.parametrize(
    "text",
    [
        *("2015-03-04 13:30:00 UTC", "2015-03-04 14:30:00+01", "2015-03-04 08:00:00.0 -05:30"),
        *("Wed, 04 Mar 2015 13:30:00 GMT", "Wed Mar 04 2015 14:30:00 GMT+0100"),
    ],
)
def test_zones(text):
    assert hours([text], zone="UTC") == pytest.approx([13.5])


@pytest.mark.parametrize(
    "text",
    [
        *("March 2015", "5 March", "5 March 15", "31 April 2015", "5 Marzo 2015", "today"),
        *("5 March April 2015", "2015-03-05 25:00", "2015-03-05 13:00 AM", "2015-03-05 10:00 CST"),
        *("2015031", "20150305110", "201503", "2015-03", "2016", "5 6 March 2015", "NaT"),
    ],
)
def test_nothing_is_filled_in_or_guessed(text):
    with pytest.raises(ValueError, match=r"exit cannot be read.*position 1"):
        hours(["2015-03-06", text])


@pytest.mark.parametrize("date_format", ["%d/%m/%Y", "%d/%m/%Y %H:%M", "%d/%m/%Y %H:%M:%S"])
def test_a_clock_on_only_some_rows(date_format):
    texts = ["04/03/2015 10:30", "05/03/2015", "4/3/2015 6:00:00", "04/03/2015 6:00 PM"]
    assert hours(texts, date_format) == pytest.approx([10.5, 24, 6, 18])
    with pytest.raises(ValueError, match='date_format="%d/%m/%Y" or date_format="%m/%d/%Y"'):
        hours(texts)


@pytest.mark.parametrize(
    ("text", "date_format"),
    [
        ("201611", "%Y%m%d"),
        ("2016111", "%Y%m%d"),
        ("1022016", "%d%m%Y"),
        ("1112016", "%m%d%Y"),
        ("2016111 10:30", "%Y%m%d %H:%M"),
        ("2016111 10:30", "%Y%m%d"),
        ("20161101", "%Y%m%d%H%M"),
        ("2016-11-01 130", "%Y-%m-%d %H%M"),
        (201611, "%Y%m%d"),
        ("now", "%d/%m/%Y"),
        ("01/11/2016 6:00", "%d/%m/%Y %I:%M %p"),
    ],
)
def test_text_too_short_for_its_format(text, date_format):
    with pytest.raises(ValueError, match=r"exit cannot be read.*position 1"):
        hours([datetime(2016, 1, 1).strftime(date_format), text], date_format)


@pytest.mark.parametrize(
    "date_format", ["%d%m%Y", "%Y%m%d%H%M%S", "%m/%d/%Y %I:%M %p", "%Y%j", "%d %B %Y", "%Y-%d-%m"]
)
def test_formats_agree_with_strptime(date_format):
    texts = pd.date_range("2015-03-05", periods=200, freq="7777min").strftime(date_format)
    spans = [datetime.strptime(text, date_format) - datetime(2015, 3, 4) for text in texts]
    assert hours(texts, date_format) == pytest.approx([s.total_seconds() / 3600 for s in spans])


def table(enrolment, n_rows, mean_years=4):
    days = np.random.default_rng(0).exponential(365 * mean_years, (2, n_rows)).astype("m8[D]")
    day = np.datetime64(enrolment)
    return {"onset": day - days[0], "enrolment": np.repeat(day, n_rows), "exit": day + days[1] // 3}


@pytest.mark.parametrize("n_rows", [5, 300])
@pytest.mark.parametrize(
    ("name", "days"),
    [
        ("onset", ["1900-01-01", "1899-12-30"]),
        ("onset", ["1753-01-01", "1960-01-01"]),
        ("onset", ["1970-01-01", "1970-01-01"]),
        ("enrolment", ["1900-01-01", "1900-01-01"]),
        ("exit", ["2099-12-31", "2100-01-01"]),
    ],
)
def test_placeholders_are_named(name, days, n_rows):
    dates = table("2018-01-01", n_rows, mean_years=2)
    dates[name][[1, 3]] = days
    with pytest.raises(ValueError, match=rf"{name} has a usual placeholder.*positions 1 .*, 3 "):
        make_target_from_dates(**dates)


def test_a_placeholder_in_every_row():
    with pytest.raises(ValueError, match="exit has a usual placeholder"):
        make_target_from_dates(**table("2018-01-01", 9) | {"exit": "2099-12-31"})


@pytest.mark.parametrize("n_rows", [2, 300])
@pytest.mark.parametrize(
    ("day", "enrolment"),
    [("1900-01-01", "1900-01-01"), ("1900-01-01", "1925-06-01"), ("1970-01-01", "1995-01-01")],
)
def test_the_same_dates_among_their_like_are_real(day, enrolment, n_rows):
    dates = table(enrolment, n_rows)
    dates["onset"][0] = day
    span = (np.datetime64(enrolment) - np.datetime64(day)).astype(int)
    assert make_target_from_dates(**dates, unit="days")["entry"][0] == span
    dates["onset"][:] = day
    assert (make_target_from_dates(**dates, unit="days")["entry"] == span).all()
