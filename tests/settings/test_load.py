from pathlib import Path

import pytest

from tallycast.errors import TallycastError
from tallycast.settings.aggregate import Question
from tallycast.settings.load import load_settings
from tallycast.settings.validation import validated

CONFIG = """\
data:
  path: sales.csv
  lookups: [shops.csv]
  value: sales
  interval: month
store: runs/sales
forecast:
  horizon: 12
temporal:
  interval: quarter
  lambda: 0.5
aggregates:
  - name: north
"""


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "config.yaml"
    path.write_text(CONFIG)
    return path


def test_paths_are_taken_from_the_config_unless_they_are_overridden(config):
    settings = load_settings(config, ["data.path=*.csv", "data.lookups.1=more.csv"])
    assert settings.store == config.parent / "runs/sales"
    assert settings.data.path == Path.cwd() / "*.csv"
    assert settings.data.lookups == (config.parent / "shops.csv", Path.cwd() / "more.csv")


def test_overrides_reach_lists_and_drop_sections(config):
    where = "\"a b\" = 'x: #1'"
    overrides = [f"aggregates.0.where={where}", "temporal=null", "data.by=[a, b]", "forecast.horizon=6"]
    settings = load_settings(config, overrides)
    assert settings.aggregates[0].where == where
    assert (settings.temporal, settings.data.by, settings.forecast.horizon) == (None, ("a", "b"), 6)


@pytest.mark.parametrize("by_alias", [True, False])
def test_dumped_settings_load_again(config, by_alias):
    settings = load_settings(config)
    assert load_settings(settings.model_dump(mode="json", by_alias=by_alias)) == settings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "  interval: month",
            "  intervl: month",
            'line 5: "data.intervl" is not a known key. Did you mean "interval"',
        ),
        ("  horizon: 12", "horizon: 12", 'line 8: "horizon" .* "forecast.horizon"'),
        ("horizon: 12", "horizon: 0", 'line 8: forecast.horizon is "0", but must be a number of at least 1'),
        ("horizon: 12", "horizon: yes", "must be a whole number"),
        ("lambda: 0.5", "lambda: high", 'line 11: temporal.lambda is "high", but must be auto or a number'),
        ("interval: month", "interval: mnth", 'Did you mean "month"'),
        ("store: runs/sales\n", "", "store is missing"),
        ("- name: north", "- where: a = 1", "line 13: aggregates.0.name is missing"),
        ("[shops.csv]", "[shops.csv", "not valid YAML"),
        (CONFIG, "date,sales\n", "is not a config"),
    ],
)
def test_a_mistake_is_named_by_its_line(config, old, new, message):
    config.write_text(CONFIG.replace(old, new))
    with pytest.raises(TallycastError, match=message):
        load_settings(config)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("horizon", "is not KEY=VALUE"),
        ("forecast.horizn=3", '--set: "forecast.horizn" is not a known key'),
        ("aggregates.5.name=x", "has no item 5"),
        ("aggregates.name=x", "as in aggregates.0.name"),
    ],
)
def test_a_bad_override_is_explained(config, override, message):
    with pytest.raises(TallycastError, match=message):
        load_settings(config, [override])


def test_options_get_the_same_messages_and_none_means_the_default():
    assert validated(Question, {"statistic": None, "by": "shop"}) == Question(by=("shop",))
    with pytest.raises(TallycastError, match=r'^statistic is "totl", but must be .*Did you mean "total"'):
        validated(Question, {"statistic": "totl"})
