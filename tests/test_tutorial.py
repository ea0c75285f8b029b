"""Runs the tutorial's commands, and holds it to what it says will happen."""

import re

import pandas as pd
import pytest
from manual import blocks, follow, page
from samples import ROOT

pytestmark = pytest.mark.slow

TEXT = page("tutorial.md")


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The reader's folder at the end, and all that the commands printed."""
    clone = tmp_path_factory.mktemp("clone")
    (clone / "config").symlink_to(ROOT / "config")
    done = follow(TEXT, clone)
    return clone / "planning", done.stdout + done.stderr


def test_the_commands_print_and_write_what_the_tutorial_says(followed):
    folder, printed = followed
    for said in (*blocks(TEXT, "text"), "leave out its rows of zeros", "123 series", "the period has passed"):
        assert said in printed
    assert {"batteries.png", "budget.xlsx"} <= {file.name for file in folder.iterdir()}


def test_the_planted_faults_lead_the_exceptions(followed):
    listed = pd.read_csv(followed[0] / "exceptions.csv").head(4)
    assert sorted(listed["part"]) == ["B03", "W04", "W04", "W04"]


def test_the_reorder_points_are_about_those_shown(followed):
    points = pd.read_csv(followed[0] / "reorder.csv", index_col=["part", "depot"])
    shown = re.findall(r"^\| ([A-Z]\d\d) \| (\w+) \| (.*) \|$", TEXT, re.M)
    assert len(shown) == 2
    for part, depot, cells in shown:
        row = points.loc[(part, depot), ["periods", "predict", "p95", "p99"]].tolist()
        assert row == pytest.approx([float(cell) for cell in cells.split("|")], rel=0.15, abs=2)


def test_the_override_helped(followed):
    filters = pd.read_csv(followed[0] / "accuracy.csv", index_col="family").loc["filters"]
    assert filters["wape"] < filters["model_wape"]
