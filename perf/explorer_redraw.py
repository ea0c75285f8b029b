"""The explorer in Chromium: the time from a click to the redrawn chart. Also the cost of a run's report."""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from statistics import median

from playwright.sync_api import Browser, Page
from scale_data import ITEMS, write_config

import tallycast

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))

from explorer.browsing import chromium, exploring, settle  # noqa: E402

# Works a control, and waits for the frame after the main chart is drawn, then after all the rest is.
_TIMED = """async ([selector, value]) => {
  const painted = (part) => new Promise((resolve, reject) => {
    setTimeout(() => reject(new Error(`No redraw after ${selector}`)), 60_000);
    const watcher = new MutationObserver(() => {
      if (part.ariaBusy !== "false") return;
      watcher.disconnect();
      requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - began)));
    });
    watcher.observe(part, { attributeFilter: ["aria-busy"] });
  });
  const times = Promise.all([document.getElementById("overview"), document.body].map(painted));
  const control = document.querySelector(selector);
  const began = performance.now();
  if (value === null) control.click();
  else Object.assign(control, { value }).dispatchEvent(new Event("change"));
  return times;
}"""

_REPORT = """
import sys, time
from pathlib import Path
import tallycast.aggregate.named
from tallycast.settings.aggregate import NamedAggregate
from tallycast.store.catalog import Catalog
catalog = Catalog(Path(sys.argv[1]))
run, manifest = catalog.open(), catalog.manifest()
named = [NamedAggregate(**entry) for entry in manifest.settings["aggregates"]]
tallycast.aggregate.named.answer(run, named[0])  # Loads what a run has loaded by this stage.
began = time.perf_counter()
from tallycast.report.document import report
size = len(report(run, manifest.findings, named, "data").encode())
print(f"  report, with its imports: {time.perf_counter() - began:.2f} s, {size / 1e6:.2f} MB")
"""

Step = tuple[str, str | None]


def opened(browser: Browser, url: str) -> tuple[Page, list[float]]:
    page, began = browser.new_page(viewport={"width": 1360, "height": 900}), time.perf_counter()
    page.goto(url)
    page.wait_for_selector("#overview[aria-busy=false]", timeout=120_000)
    chart = time.perf_counter() - began
    settle(page)
    return page, [1000 * chart, 1000 * (time.perf_counter() - began)]


def first_views(browser: Browser, store: Path) -> None:
    """Each from a server that has only just given its address."""
    times = []
    for _ in range(5):
        with exploring(store) as (url, _):
            page, taken = opened(browser, url)
            times.append(taken)
            page.close()
    show("the first view, of all series", times)


def show(name: str, times: Sequence[list[float]]) -> None:
    chart, everything = zip(*times, strict=True)
    print(
        f"  {name:34}chart {median(chart):5.0f} ms (slowest {max(chart):5.0f}), "
        f"whole page {median(everything):5.0f} ms"
    )


def work(page: Page, step: Step, start: str | None = None) -> list[float]:
    """`start` first replaces the address, unseen, so that one step can change two things."""
    if start is not None:
        page.evaluate("start => history.replaceState(null, '', `?${start}`)", start)
    times = page.evaluate(_TIMED, step)
    if not page.locator("#panels svg").first.is_visible():
        raise SystemExit(f"No chart was drawn: {page.inner_text('#state')}")
    return times


def box(column: str, place: int) -> Step:
    return f'[aria-label="{column}"] label:nth-child({place}) input', None


def parts(browser: Browser, data: Path, folder: Path) -> None:
    settings = {"data.path": data / "raf.xls", "store": folder, "evaluate": None}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        tallycast.run(ROOT / "config" / "raf.yaml", set=settings, direct=True)
    print("5,000 parts. Target: a redraw in under 300 ms.")
    first_views(browser, folder)
    with exploring(folder) as (url, _):
        page, _ = opened(browser, url)
        # Each at another level, because the server remembers the answers that it has given.
        times = [
            work(page, (f'#interval [data-id="{new}"]', None), f"interval={old}&level={80 + n}")
            for n, (old, new) in enumerate(pairwise(("month", *("quarter", "year", "month") * 3)))
        ]
        show("change the interval, all parts", times)
        show("raise the least price", [work(page, ('[name^="min.PRICE"]', str(n))) for n in range(1, 10)])
        show("tick a lead time", [work(page, box("Lead Time (months)", n)) for n in range(1, 10)])
        page.close()
    subprocess.run([sys.executable, "-c", _REPORT, folder], check=True)


def million(browser: Browser, store: Path) -> None:
    series = len(tallycast.Store(store).export("series"))
    print(f"{series:,} series. Target: the first view, and a redraw of 2%, in under 1,500 ms.")
    first_views(browser, store)
    with exploring(store) as (url, _):
        page, _ = opened(browser, url)
        page.locator("summary", has_text="category").click()
        page.wait_for_selector(box("category", 1)[0])
        show("a category, in every shard", [work(page, box("category", n), "") for n in range(1, 8)])
        shops = series // ITEMS // 50
        steps = {first: ('[name="max.shop"]', str(first + shops - 1)) for first in range(0, 7 * shops, shops)}
        show("a range of shops", [work(page, step, f"min.shop={first}") for first, step in steps.items()])
        page.close()
    subprocess.run([sys.executable, "-c", _REPORT, store], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of real data")
    parser.add_argument("--series", type=int, default=1_000_000)
    parser.add_argument("--store", type=Path, help="a store that `scale.py --keep` left, to save making one")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        parts(browser, args.data, Path(scratch) / "parts")
        if not args.store:
            tallycast.run(write_config(Path(scratch), args.series), direct=True)
        million(browser, args.store or Path(scratch) / "store")


if __name__ == "__main__":
    main()
