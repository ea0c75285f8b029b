import pytest

from tallycast.errors import TallycastError
from tallycast.settings.operations import ComputeSettings
from tallycast.settings.validation import validated


@pytest.mark.parametrize(
    ("text", "seconds"), [("45s", 45), ("1h 30m", 5400), ("1.5 Hours", 5400), ("90min", 5400)]
)
def test_a_time_limit_is_read_with_its_units(text, seconds):
    assert validated(ComputeSettings, {"time_limit": text}).seconds == seconds


@pytest.mark.parametrize("text", [90, "0s", "2 months", "-1h", "soon"])
def test_a_time_limit_without_a_unit_or_a_length_is_refused(text):
    with pytest.raises(TallycastError, match="such as 45s"):
        validated(ComputeSettings, {"time_limit": text})
