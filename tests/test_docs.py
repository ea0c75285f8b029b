import re
from typing import get_args

import pytest
import typer.main
from manual import blocks, follow, page
from pydantic import BaseModel
from samples import ROOT, sales

from tallycast.cli.main import app
from tallycast.core.flags import Flag
from tallycast.settings.config import Settings
from tallycast.settings.load import load_settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def section(text, heading):
    """The text under a heading, down to the next one that is as high."""
    found = re.search(rf"^{heading}\n(.*?)(?=^#{{1,{heading.count('#')}}} |\Z)", text, re.S | re.M)
    assert found, f"no section {heading}"
    return found[1]


def keys_within(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [field.alias or name for name, field in annotation.model_fields.items()]
    return [key for part in get_args(annotation) for key in keys_within(part)]


@pytest.mark.parametrize("name", Settings.model_fields)
def test_every_config_key_is_in_the_reference(name):
    text = section(page("config.md"), f"## {name}")
    assert [
        key for key in keys_within(Settings.model_fields[name].annotation) if f"`{key}`" not in text
    ] == []


@pytest.mark.parametrize("command", typer.main.get_command(app).commands.values(), ids=lambda c: c.name)
def test_every_command_option_is_in_the_reference(command):
    documented = re.findall(r"--[a-z-]+", section(page("commands.md"), f"### {command.name}"))
    options = [name for parameter in command.params for name in parameter.opts if name.startswith("--")]
    assert [option for option in options if option not in documented] == []


def test_every_flag_is_in_the_reference():
    text = section(page("commands.md"), "### Flags")
    assert [flag.name for flag in Flag if f"`{flag.name.lower()}`" not in text] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.slow
def test_the_quick_start_runs_as_written(tmp_path):
    sales().to_csv(tmp_path / "sales.csv", index=False)
    done = follow(page("quickstart.md"), tmp_path)
    assert f"{sales()['sales'].sum():,.0f}" in done.stdout
    assert "Holdout" in done.stdout
    assert {"regions.xlsx", "regions.png", "forecasts.parquet"} <= {file.name for file in tmp_path.iterdir()}


@pytest.mark.slow
def test_the_python_example_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks(page("commands.md"), "python")[0], names)
    assert len(names["routes"]) == 439
    assert names["ahead"]["date"].max().isoformat() == "2014-01-14T00:00:00"


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda path: path.name)
def test_example_configs_load_and_keep_their_stores_out_of_the_package(path):
    assert load_settings(path).store.resolve().is_relative_to(ROOT.resolve() / "runs")
