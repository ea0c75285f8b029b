"""A region's holidays as events, from the `holidays` package."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from tallycast.core.arrays import Ints
from tallycast.core.calendar import Calendar
from tallycast.errors import suggest

if TYPE_CHECKING:
    from holidays import HolidayBase

# Days such as Easter Sunday and Halloween move demand, though nobody has them off.
_CATEGORIES = ("public", "unofficial")


def checked_region(region: str) -> str:
    """The code of a country, or of a country and its subdivision, in the package's spelling."""
    import holidays

    country, _, part = (word.strip() for word in region.replace("_", "-").partition("-"))
    if (country := country.upper()) not in (parts := holidays.list_supported_countries()):
        raise ValueError(f'"{region}" is not a known country. Give its ISO code, such as US, GB or DE-BY.')
    if not part:
        return country
    known = {name.casefold(): name for name in parts[country]}
    if part.casefold() not in known:
        advice = suggest(part, parts[country]) if known else f"Give {country} alone."
        raise ValueError(f'{country} has no subdivision "{part}". {advice}')
    return f"{country}-{known[part.casefold()]}"


def holiday_events(
    region: str, calendar: Calendar, start: int, end: int
) -> tuple[dict[str, Ints], list[str]]:
    """The days since 1970 of each holiday in the years of the periods from `start` up to `end`, and notices.

    In months or longer periods, a holiday that always falls in the same one is left to the season.
    """
    edges = calendar.times([start, end]) - np.array([0, 1], "timedelta64[s]")
    first, last = (edges.astype("datetime64[Y]").astype(np.int64) + 1970).tolist()
    listed = _listed(region, range(first, last + 1))
    dates = defaultdict(list)
    for date in sorted(listed):
        for name in listed.get_list(date):
            dates[name].append(date)
    events = {name: np.array(dates[name], "datetime64[D]") for name in sorted(dates)}
    notices = []
    if not listed.start_year <= first <= last <= listed.end_year:
        notices.append(
            f"calendar.holidays: those of {region} are known from {listed.start_year} to {listed.end_year} "
            "only. List any others in data.events."
        )
    if calendar.per_year <= 12:
        places = {name: calendar.periods(days) % calendar.per_year for name, days in events.items()}
        events = {name: days for name, days in events.items() if np.ptp(places[name])}
        if not events:
            notices.append(
                f"calendar.holidays: each holiday of {region} falls in the same {calendar.interval} "
                "every year, so the season already holds them."
            )
    return {name: days.astype(np.int64) for name, days in events.items()}, notices


def _listed(region: str, years: Iterable[int]) -> "HolidayBase":
    import holidays

    country, _, part = region.partition("-")
    blank = holidays.country_holidays(country)
    # Left to itself, the package would name the holidays in the language of the machine.
    language = "en_US" if "en_US" in blank.supported_languages else blank.default_language
    categories = [name for name in _CATEGORIES if name in blank.supported_categories]
    with warnings.catch_warnings(action="ignore"):
        return holidays.country_holidays(
            country, part or None, years, language=language, categories=categories
        )
