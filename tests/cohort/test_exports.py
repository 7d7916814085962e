"""Files as people and spreadsheets save them, through pandas into a target and a fit."""

import io

import pandas as pd
import pytest

from sklbias import LengthBiasedNPMLE, make_target_from_dates

DURATIONS = "id,entry,time,event\n1,0.5,2.5,1\n2,3,10,1\n3,1.5,2,1\n"
DATES = (
    "onset,enrolled,left,status\n"
    "2020-01-01,2020-01-02,2020-01-03,dead\n"
    "2020-01-01,2020-01-02,2020-01-11,dead\n"
)
EUROPEAN = DURATIONS.replace(",", ";").replace(".", ",")


def fit_durations(text, encoding="utf-8", **options):
    table = pd.read_csv(io.BytesIO(text.encode(encoding)), encoding=encoding, **options)
    return LengthBiasedNPMLE().fit(None, table).mean_


def fit_dates(text, **options):
    table = pd.read_csv(io.StringIO(text))
    y = make_target_from_dates(
        onset=table["onset"],
        enrolment=table["enrolled"],
        exit=table["left"],
        event=table["status"],
        event_value="dead",
        unit="days",
        **options,
    )
    return LengthBiasedNPMLE().fit(None, y).mean_


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (DURATIONS, {"dtype": str}),
        (DURATIONS, {"encoding": "utf-16"}),
        ("\ufeff" + DURATIONS.upper().replace("\n", "\r\n"), {}),
        (DURATIONS.replace(",", " , "), {}),
        (DURATIONS.replace("\n", ",\n"), {}),
        (DURATIONS.replace(",1\n", ",TRUE\n"), {}),
        (DURATIONS.replace("2.5", "\uff12\uff0e\uff15"), {}),
        (EUROPEAN, {"sep": ";", "decimal": ","}),
    ],
)
def test_durations_give_the_harmonic_mean(text, options):
    assert fit_durations(text, **options) == pytest.approx(3 / (1 / 2.5 + 1 / 10 + 1 / 2))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (DURATIONS.replace(",", ";"), {}, "sep="),
        (DURATIONS.replace(",", "\t"), {}, "sep="),
        (EUROPEAN, {"sep": ";"}, r"'2,5'.*decimal="),
        ("Registry export,,,\n" + DURATIONS, {}, "skiprows="),
        ("Registry export\n" + DURATIONS, {}, "no column named time; it has 'Registry export'"),
        (DURATIONS + ",,,\n", {}, r"position 3.*dropna"),
        (DURATIONS + "Total,5,14.5,3\n", {}, r"position 3 \(3\).*drop those rows"),
        (DURATIONS.replace("2.5", "#DIV/0!"), {}, "'#DIV/0!'"),
        (DURATIONS.replace("event", "status"), {}, "no column named event"),
        (DURATIONS.splitlines()[0], {}, "empty"),
    ],
)
def test_durations_that_explain_themselves(text, options, message):
    with pytest.raises(ValueError, match=message):
        fit_durations(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        DATES.replace("-", "/"),
        DATES.replace("2020-01-11", "11 Jan 2020"),
        DATES.replace("2020-01-11", "2020-01-11 00:00:00"),
        DATES.replace("dead", " DEAD ", 1),
        DATES.replace("dead", "\uff44\uff45\uff41\uff44", 1),
    ],
)
def test_dates_give_the_harmonic_mean(text):
    assert fit_dates(text) == pytest.approx(2 / (1 / 2 + 1 / 10))


def test_a_day_first_date_is_read_only_with_its_format():
    text = DATES.replace("2020-01-11", "11/01/2020")
    assert fit_dates(text, date_format="%d/%m/%Y") == pytest.approx(2 / (1 / 2 + 1 / 10))
    with pytest.raises(ValueError, match=r"exit .*'11/01/2020'.*date_format"):
        fit_dates(text)


def test_a_stray_mark_does_not_turn_a_death_into_censoring():
    with pytest.raises(ValueError, match=r"misspelt 'dead'.*'dead\.'"):
        fit_dates(DATES.replace("dead", "dead.", 1))
