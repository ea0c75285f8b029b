"""Retakes the pictures in docs/images from a fresh run of the bundled example. Needs Chromium on the PATH."""

import sys
import tempfile
from pathlib import Path

import tallycast

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"
sys.path.append(str(ROOT / "tests"))

from explorer.browsing import chromium, exploring, settle  # noqa: E402


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "example"
        tallycast.run(set={"store": store, "evaluate.origins": 3}, direct=True)
        with chromium() as browser, exploring(store) as (url, _):
            page = browser.new_page(viewport={"width": 1240, "height": 726}, device_scale_factor=1.5)
            page.goto(f"{url}?is.origin=JFK&is.carrier=B6&is.carrier=DL")
            settle(page)
            page.screenshot(path=IMAGES / "explorer.png")

            page = browser.new_page(viewport={"width": 1200, "height": 1400})
            page.goto(f"{url}?is.origin=JFK&interval=week&scale=stacked")
            settle(page)
            page.locator("#details").screenshot(path=IMAGES / "explorer-members.png")
            page.locator("#members button").first.click()
            settle(page)
            page.locator("#leaf").screenshot(path=IMAGES / "explorer-series.png")

            page.goto(f"{url}?is.origin=JFK&interval=week&tab=past")
            settle(page)
            page.locator("#details").screenshot(path=IMAGES / "explorer-past.png")

            page = browser.new_page(viewport={"width": 1080, "height": 870})
            page.goto(f"{url}report")
            page.wait_for_selector(".chart svg")
            page.screenshot(path=IMAGES / "report.png")


if __name__ == "__main__":
    main()
