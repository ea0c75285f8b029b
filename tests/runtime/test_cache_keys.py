"""Every setting is found from the config's own models, so a new one is tested without being listed."""

from pathlib import Path
from typing import Literal, get_args, get_origin

import pandas as pd
import pytest
from nightly import EVERY_STAGE, run
from pydantic import BaseModel
from samples import config_for, sales

from tallycast import Store
from tallycast.flows.stages import run_stages
from tallycast.runtime.runner import Runner
from tallycast.settings.load import load_settings
from tallycast.store.cache import Cache

NO_RESULT = {"store", "schedule", "retention", "checks", "notify", "deliver", "dask", "time_limit"}


class NewKeyError(Exception):
    pass


class CachedOnly(Runner):
    def _build(self, name, job):
        if job.key not in self.cache.keys():  # noqa: SIM118
            raise NewKeyError
        return super()._build(name, job)

    def always(self, stage, action, timed=True):
        return action() if stage.startswith("Check") else pytest.fail("Every task was reused.")


def parts(annotation):
    yield annotation
    for argument in () if get_origin(annotation) is Literal else get_args(annotation):
        yield from parts(argument)


def another(value, annotation, file):
    """A value of that type other than `value`."""
    kinds = list(parts(annotation))
    words = [word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)]
    plain = {Path: [file], bool: [True, False], int: [3, 4], float: [0.25, 0.75], str: ["price", "region"]}
    options = words[::-1] + [each for kind, values in plain.items() if kind in kinds for each in values]
    options = options or ["2020-01-01"]
    is_list = isinstance(value, tuple)
    if value == "auto" and tuple in map(get_origin, kinds):
        is_list, options = True, [0.25]
    return next(o for o in ([(o,) for o in options] if is_list else options) if o != value)


def changes(section, file):
    """Each key, with `section` as it is when that key alone is changed."""
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if name in NO_RESULT:
            continue
        first = value[0] if isinstance(value, tuple) and value else value
        if isinstance(first, BaseModel):
            for key, changed in changes(first, file):
                yield (
                    f"{name}.{key}",
                    section.model_copy(update={name: changed if first is value else (changed,)}),
                )
        else:
            yield name, section.model_copy(update={name: another(value, field.annotation, file)})


@pytest.mark.slow
def test_every_setting_that_can_change_a_result_changes_a_key(tmp_path):
    lookup = tmp_path / "lookup.csv"
    lookup.write_text("region,manager\nNorth,a\nSouth,b\nWest,c\n")
    (other := tmp_path / "other.csv").write_text("another file")
    sections = EVERY_STAGE | {
        "hierarchy": {"levels": ["region"], "method": "mint"},
        "calendar": {"year_end": "march"},
        "compute": {},
    }
    config = config_for(sales(4), tmp_path, {"lookups": [str(lookup)]}, **sections)
    cache = Cache(run(config).store / "cache")
    settings = load_settings(config)

    def outcome(changed):
        try:
            run_stages(CachedOnly(cache, lambda *_: None), changed)
        except (pytest.fail.Exception, Exception) as error:
            return type(error).__name__

    assert outcome(settings) == "Failed"
    outcomes = {key: outcome(changed) for key, changed in changes(settings, other)}
    assert len(outcomes) > 50
    # Loading a config joins its calendar to its data, which is how that reaches the tasks.
    outcomes = {key: outcomes[key.replace("calendar.", "data.section.")] for key in outcomes}
    assert {key: end for key, end in outcomes.items() if end not in ("NewKeyError", "TallycastError")} == {}


def test_another_sheet_of_the_same_workbook_is_read_afresh(tmp_path):
    sheets = {"EU": sales(2, seed=1), "US": sales(2, seed=2)}
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    for name, frame in sheets.items():
        summary = run(config_for(frame, tmp_path, {"path": f"{book}#{name}"}))
        assert Store(summary.store).query()["actual"].sum() == frame["sales"].sum()
