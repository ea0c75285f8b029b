"""URLs, `${NAME}` and passwords in a config. Nothing here connects to anything."""

import json
import os
from pathlib import Path

import pytest

from tallycast.core.secrets import shown, without_passwords
from tallycast.errors import TallycastError
from tallycast.settings.load import load_settings

PASSWORDS = ["hunter2", "p@ss/w#rd?", "12/a b", "x:y@z"]


def config(path="sales.csv", **sections):
    data = {"path": path, "value": "sales", "interval": "month"} | sections.pop("data", {})
    return {"data": data, "store": "store", "forecast": {"horizon": 3}} | sections


@pytest.mark.parametrize("password", PASSWORDS)
def test_a_password_arrives_whole_and_is_never_shown(password, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ | {"PASSWORD": password})
    literal = config(f"postgresql://me:{password}@db/erp?application_name=a@b#sales")
    named = config("postgresql://me:${PASSWORD}@db/erp?application_name=a@b#sales")
    os.environ["URL"] = literal["data"]["path"].removesuffix("#sales")
    encoded = "".join(c if c.isalnum() else f"%{ord(c):02X}" for c in password)
    for written in (literal, named, config("${URL}#sales"), without_passwords(literal)):
        settings = load_settings(written)
        url = settings.data.path
        assert (url.address, url.member) == (
            f"postgresql://me:{encoded}@db/erp?application_name=a@b",
            "sales",
        )
        visible = f"{url} {settings!r} {json.dumps(settings.as_written())} {without_passwords(written)}"
        assert password not in visible
        assert encoded not in visible


def test_a_password_is_masked_in_prose_and_as_a_parameter():
    text = "See http://host:4200/runs or postgresql://me:a@b@db/erp?password=c&x=1, and mail me@home."
    assert shown(text) == text.replace("a@b", "***").replace("=c", "=***")


def test_a_mistake_in_a_config_does_not_repeat_a_password():
    url = f"postgresql://me:{'hunter2' * 9}@db/erp"
    for written, overrides in [(config(deliver=url), []), (config(store=url), []), (config(), [url])]:
        with pytest.raises(TallycastError) as caught:
            load_settings(written, overrides)
        assert "hunter2" not in str(caught.value)


def test_any_value_may_come_from_the_environment_and_is_stored_as_written(monkeypatch):
    for name, value in {"FOLDER": "night-7", "AHEAD": "6", "KEY": "shop"}.items():
        monkeypatch.setenv(name, value)
    written = config("${FOLDER}/s.csv", data={"by": "${KEY}", "value": "$${net}"})
    written["deliver"] = {"table": "series", "to": "${FOLDER}/out.csv"}
    settings = load_settings(written, ["forecast.horizon=${AHEAD}"])
    assert settings.data.path == Path.cwd() / "night-7/s.csv"
    assert (settings.forecast.horizon, settings.data.by, settings.data.value) == (6, ("shop",), "${net}")
    stored = settings.as_written()
    assert "night-7" not in json.dumps(stored)
    assert stored["forecast"]["horizon"] == "${AHEAD}"
    assert load_settings(stored).deliver == settings.deliver


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (config("${NOT_SET_ANYWHERE}"), "data.path needs the environment variable NOT_SET_ANYWHERE"),
        (config(store="s3://plans/store"), "store is a URL, but must be a path"),
        (config("mysql://db/erp"), "data.path: mysql:// is not a kind of URL"),
        (config(data={"lookups": ["https://host/a.csv"]}), "https:// is not a kind of URL"),
        (config("postgresql://db/erp#a", data={"query": "SELECT 1"}), "Keep one"),
        (config(deliver={"table": "forecast", "to": "f.csv"}), 'Did you mean "forecasts"'),
        (config(deliver={"table": "lead_demand", "to": "f.csv"}), "needs the option over"),
        (config(deliver={"table": "evaluation", "to": "f.csv"}), "needs the section evaluate"),
        (config(deliver={"table": "series", "to": "f.json"}), r"End its name in \.csv"),
        (config(deliver={"table": "series", "to": "postgresql://db/erp"}), "names no table"),
        (config("in/*.csv", deliver={"table": "series", "to": "in/f.csv"}), "which the run reads"),
        (
            config(
                "postgresql://a@db/erp#Sales",
                deliver={"table": "series", "to": "postgres://b@db/erp#public.sales"},
            ),
            "which the run reads",
        ),
        (config(deliver=[{"table": "series", "to": "f.csv"}] * 2), "delivers another table to"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(written, message):
    with pytest.raises(TallycastError, match=message):
        load_settings(written)
