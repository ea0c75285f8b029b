"""Text in a setting that would be misread: a date's pattern, and an override with quotes inside."""

import json

import pytest

from tallycast import TallycastError
from tallycast.settings.load import load_settings

CONFIG = {
    "data": {"path": "a.csv", "value": "y", "interval": "week"},
    "store": "s",
    "forecast": {"horizon": 1},
}


@pytest.mark.parametrize(("pattern", "fix"), [("%d/%M/%Y", "Write %m"), ("%Y-W%W", "monday-weeks")])
def test_a_pattern_that_would_put_every_row_in_january_is_refused(pattern, fix):
    with pytest.raises(TallycastError, match=fix):
        load_settings(CONFIG, [f"data.date_format={pattern}"])


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M", "%Y-%W-%w"])
def test_minutes_beside_hours_and_weeks_beside_days_are_taken(pattern):
    assert load_settings(CONFIG, [f"data.date_format={pattern}"]).data.date_format == pattern


@pytest.mark.parametrize("written", [str, json.dumps])
@pytest.mark.parametrize("where", ['"Lead Time" > 6', '"Lead Time" > "Review Time"'])
def test_an_override_keeps_the_quotes_inside_it(where, written):
    settings = load_settings(CONFIG, ["aggregates.0.name=slow", f"aggregates.0.where={written(where)}"])
    assert settings.aggregates[0].where == where
