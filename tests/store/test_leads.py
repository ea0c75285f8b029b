"""What the store keeps of past runs, through retention, rollbacks and kills."""

import os
import shutil

import pandas as pd
import pytest
from samples import FORMAT_1, sales, store_for

import tallycast
from tallycast.settings.operations import RetentionSettings
from tallycast.store.catalog import Catalog
from tallycast.store.leads import keep_leads, past_leads

FORECAST = {"horizon": 3, "models": "theta"}


def run_until(month, folder, times=1, **sections):
    frame = sales(3).query("date < @month").assign(sales=lambda rows: rows["sales"] * times)
    store_for(frame, folder, forecast=FORECAST, **sections)
    return Catalog(folder / "store").published()


def kept(folder):
    return sorted(path.name for path in (folder / "store" / "leads").iterdir())


def test_the_last_lead_of_each_origin_outlives_its_run_up_to_its_own_limit(tmp_path):
    months = ["2022-01", "2022-02", "2022-02", "2022-03", "2022-04"]
    runs = [run_until(month, tmp_path, retention={"runs": 1, "leads": 3}) for month in months]
    assert Catalog(tmp_path / "store").ids() == runs[-1:]
    assert kept(tmp_path) == runs[2:]
    run_until("2022-04", tmp_path, retention={"leads": 0})
    assert kept(tmp_path) == []


@pytest.mark.filterwarnings("ignore")
def test_held_and_withdrawn_runs_do_not_count(tmp_path):
    good, bad = run_until("2022-01", tmp_path), run_until("2022-01", tmp_path, times=9)
    assert kept(tmp_path) == [bad]
    tallycast.Store(tmp_path / "store").publish(good)
    with pytest.raises(tallycast.TallycastError, match="held"):
        run_until("2022-02", tmp_path, times=9, checks={})
    last = run_until("2022-03", tmp_path)
    assert kept(tmp_path) == [good, last]
    assert tallycast.Store(tmp_path / "store").accuracy(detail=True)["run"].unique().tolist() == [good]


def test_runs_of_format_1_count_and_are_kept(tmp_path):
    shutil.copytree(FORMAT_1 / "store", tmp_path / "store")
    catalog = Catalog(tmp_path / "store")
    old, settings = catalog.published(), catalog.manifest().settings
    then = tallycast.Store(tmp_path / "store").export("forecasts")
    frame = then.assign(sales=then["actual"].fillna(5))[["date", *settings["data"]["by"], "sales"]]
    store = store_for(frame, tmp_path, forecast=FORECAST, retention={"runs": 1})
    assert old in kept(tmp_path)
    expected = then[then["actual"].isna()].groupby("date")["predict"].sum()
    assert store.accuracy()["predict"].tolist() == pytest.approx(expected.tolist())


@pytest.mark.slow
def test_a_reader_finds_the_same_leads_wherever_the_writer_stops(tmp_path, monkeypatch):
    """Every step that changes what is on disk ends in a rename or a sync, so the store is copied at each."""
    runs = [run_until(month, tmp_path) for month in ("2022-01", "2022-02")]
    shutil.copytree(tmp_path / "store" / "leads", tmp_path / "older")
    runs += [run_until(month, tmp_path, times=1.01) for month in ("2022-02", "2022-04")]
    expected = tallycast.Store(tmp_path / "store").accuracy(detail=True)
    shutil.rmtree(tmp_path / "store" / "leads")
    shutil.rmtree(tmp_path / "store" / "cache")
    (tmp_path / "older").rename(tmp_path / "store" / "leads")

    stops = []
    with monkeypatch.context() as patch:
        for name, real in {"rename": os.rename, "fsync": os.fsync}.items():

            def copying(*arguments, step=real):
                stops.append(shutil.copytree(tmp_path / "store", tmp_path / str(len(stops)) / "store"))
                step(*arguments)

            patch.setattr(os, name, copying)
        keep_leads(Catalog(tmp_path / "store"), RetentionSettings())

    assert len(stops) > 10
    for stop in stops:
        assert [lead.run for lead in past_leads(Catalog(stop), runs[3]).leads] == [runs[0], runs[2]]
        keep_leads(Catalog(stop), RetentionSettings())
        assert kept(stop.parent) == [runs[0], *runs[2:]]
    pd.testing.assert_frame_equal(tallycast.Store(stops[3]).accuracy(detail=True), expected)
