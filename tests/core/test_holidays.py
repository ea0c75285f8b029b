import numpy as np
import pytest

from tallycast.core.calendar import Calendar
from tallycast.core.holidays import holiday_events
from tallycast.errors import TallycastError
from tallycast.settings.load import load_settings


def events(region, interval, first="2018-01-01", end="2022-01-01"):
    calendar = Calendar(interval)
    found, notices = holiday_events(
        region, calendar, *calendar.periods(np.array([first, end], "datetime64[D]"))
    )
    return {name: days.astype("datetime64[D]").astype(str).tolist() for name, days in found.items()}, notices


def loaded(**calendar):
    data = {"path": "a.csv", "value": "y", "interval": "day"}
    return load_settings({"data": data, "store": "s", "forecast": {"horizon": 1}, "calendar": calendar})


def test_a_moving_holiday_is_one_event_under_one_name_in_any_locale(monkeypatch):
    monkeypatch.setenv("LANGUAGE", "de")
    assert events("US", "day")[0]["Easter Sunday"] == ["2018-04-01", "2019-04-21", "2020-04-12", "2021-04-04"]
    assert "Epiphany" in events("DE-BY", "day")[0].keys() - events("DE", "day")[0].keys()


def test_coarse_data_keeps_only_the_holidays_that_change_period():
    assert list(events("GB", "month", end="2020-01-01")[0]) == ["Good Friday"]
    assert "the season already holds them" in events("GB", "year")[1][0]


def test_years_with_no_known_holidays_are_named():
    assert "known from 1991" in events("DE", "day", first="1985-01-01")[1][0]


def test_the_section_reaches_the_data_in_any_spelling():
    data = loaded(year_end="Jan", weeks=454, holidays="de_by").data
    assert (data.calendar, data.holidays) == (Calendar("day", "monday", 1, "4-5-4"), "DE-BY")


@pytest.mark.parametrize(
    ("calendar", "message"),
    [
        ({"holidays": "Atlantis"}, "calendar.holidays: .* not a known country"),
        ({"holidays": "DE-BYY"}, 'Did you mean "BY"'),
        ({"anchor": "nearest"}, "Set calendar.weeks too"),
        ({"weeks": "4-4-4"}, "4-4-5, 4-5-4 or 5-4-4"),
    ],
)
def test_a_calendar_that_cannot_be_is_refused(calendar, message):
    with pytest.raises(TallycastError, match=message):
        loaded(**calendar)
