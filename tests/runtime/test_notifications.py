import json
import socket
import threading
from contextlib import nullcontext

import apprise
import pytest
from nightly import contents, run
from samples import config_for, sales, saved

from tallycast import Store, TallycastError
from tallycast.runtime.request import without_secrets
from tallycast.store.cache import Cache

TOKEN = "t0ps3cret"


def night(folder, series, webhook, **more):
    return config_for(sales(series), folder, checks={}, notify={"urls": [f"{webhook.url}/{TOKEN}"], **more})


@pytest.mark.parametrize("direct", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_failed_and_held_runs_are_each_sent_once(request, tmp_path, webhook, direct):
    def go(series, *overrides):
        config = saved(night(tmp_path, series, webhook), tmp_path / "parts.yaml")
        if direct:
            return run(config, *overrides)
        with request.getfixturevalue("prefect").in_use():
            return run(config, *overrides, direct=False)

    go(4)
    assert webhook.heard == []
    held = go(2)
    with pytest.raises(TallycastError) as raised:
        go(4, "data.value=sale")
    assert [(each["title"], each["type"]) for each in webhook.heard] == [
        ("tallycast: parts held", "warning"),
        ("tallycast: parts failed", "failure"),
    ]
    assert "2 of the 4 published series vanished" in webhook.heard[0]["message"]
    assert f"tallycast publish {held.store} {held.run}" in webhook.heard[0]["message"]
    assert str(raised.value) in webhook.heard[1]["message"]


def test_a_published_run_is_sent_on_request_and_the_address_is_not_stored(tmp_path, webhook):
    summary = run(night(tmp_path, 2, webhook, when="published"))
    (heard,) = webhook.heard
    assert f"Published run {summary.run}" in heard["message"]
    assert not [path for path, held in contents(summary.store).items() if held and TOKEN.encode() in held]


def test_a_release_is_sent_to_an_address_from_the_environment(tmp_path, webhook, monkeypatch):
    monkeypatch.setenv("HOOK", f"{webhook.url}/{TOKEN}")
    notify = {"urls": ["${HOOK}"], "when": ["published"]}
    _, held = (run(config_for(sales(n), tmp_path, checks={}, notify=notify)) for n in (4, 2))
    Store(held.store).publish(held.run)
    assert len(webhook.heard) == 2
    assert f"Published run {held.run}" in webhook.heard[1]["message"]


def test_a_mistake_elsewhere_in_the_config_is_sent(tmp_path, webhook):
    with pytest.raises(TallycastError, match="horizn"):
        run(saved(night(tmp_path, 2, webhook) | {"forecast": {"horizn": 2}}, tmp_path / "parts.yaml"))
    assert "horizn" in webhook.heard[0]["message"]


@pytest.mark.slow
def test_an_address_that_fails_spoils_neither_the_run_nor_the_others(tmp_path, webhook, monkeypatch, caplog):
    monkeypatch.setattr("tallycast.runtime.notifications._SECONDS", 3)
    assert apprise.Apprise().add(webhook.url)  # Loading its plugins must not use up those seconds.
    with socket.create_server(("127.0.0.1", 0)) as silent:
        hangs = f"json://127.0.0.1:{silent.getsockname()[1]}/{TOKEN}?rto=60"
        urls = [f"nothing://{TOKEN}", f"{webhook.url}/refuse/{TOKEN}", hangs, webhook.url]
        summary = run(night(tmp_path, 2, webhook, urls=urls, when="published"))
    notices = [notice for notice in summary.findings.notices if notice.startswith("notify.urls")]
    assert [notice.split()[:2] for notice in notices] == [
        ["notify.urls.0", "is"],
        ["notify.urls.1", "did"],
        ["notify.urls.2", "did"],
    ]
    assert (len(webhook.heard), Store(summary.store).runs()["published"].tolist()) == (1, [True])
    assert TOKEN not in " ".join(notices) + caplog.text


def test_the_parameters_that_prefect_keeps_hold_no_secret():
    config = {"data": {"path": f"postgresql://me:{TOKEN}@db/erp"}, "notify": {"urls": [f"slack://{TOKEN}"]}}
    overrides = [f"notify.urls.0=slack://{TOKEN}", f"data.path=postgresql://me:{TOKEN}@db/erp", "store=a"]
    kept = json.dumps(without_secrets({"config": config, "overrides": overrides}))
    assert (TOKEN in kept, kept.count("@db/erp"), "store=a" in kept) == (False, 2, True)


@pytest.mark.parametrize("direct", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_hung_run_ends_at_its_time_limit_frees_the_store_and_never_publishes(
    request, tmp_path, webhook, monkeypatch, direct
):
    config = night(tmp_path, 2, webhook)
    first, entry, freed, ended = run(config), Cache.entry, threading.Event(), threading.Event()

    def hang(cache, key, build):
        freed.wait(120)
        try:
            return entry(cache, key, build)
        finally:
            ended.set()

    with (
        monkeypatch.context() as patch,
        nullcontext() if direct else request.getfixturevalue("prefect").in_use(),
    ):
        patch.setattr(Cache, "entry", hang)
        with pytest.raises(TallycastError, match=r'time_limit of 2s in the stage "Read the data"'):
            run(config, "compute.time_limit=2s", direct=direct)
    second = run(config, "compute.time_limit=1h 30m")
    freed.set()
    assert ended.wait(60)
    assert Store(first.store).runs()["run"].tolist() == [first.run, second.run]
    assert ["time_limit" in each["message"] for each in webhook.heard] == [True]
