"""The waits and the disk, as ratios to another installation of tallycast, measured side by side.

To compare with the first release, check commit 11ee933 out into a folder, run `make .venv/.installed` there,
and pass its `.venv/bin/python` as --release.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median

from scale_data import ITEMS, measure, write_config

ALONE = "forecast.models=[esm, theta, intermittent]"


class Installation:
    def __init__(self, python: Path, folder: Path) -> None:
        self.python, self.folder, self.store = python, folder, folder / "store"

    def run(self, config: Path, *overrides: str, **environment: str) -> float:
        shutil.rmtree(self.store, ignore_errors=True)
        sets = [word for override in (*overrides, f"store={self.store}") for word in ("--set", override)]
        return measure("run", config, "--direct", *sets, python=self.python, **environment).seconds

    def first_run(self, config: Path) -> float:
        with tempfile.TemporaryDirectory() as empty:
            return self.run(config, NUMBA_CACHE_DIR=empty, NUMBA_CACHE_LOCATOR_CLASSES="")

    def cold_query(self) -> float:
        words = ("query", self.store, "--where", "price > 50")
        return median(measure(*words, python=self.python).seconds for _ in range(7))

    def bytes_stored(self) -> int:
        """A file that a run and the cache share by a hard link counts once."""
        files = (Path(folder, name).stat() for folder, _, names in os.walk(self.store) for name in names)
        return sum({file.st_ino: file.st_size for file in files}.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, required=True, metavar="PYTHON")
    parser.add_argument("--series", type=int, default=100_000)
    parser.add_argument("--skip-first-run", action="store_true", help="which compiles every kernel twice")
    args = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    # Both sides keep their bytecode, as an installed package does.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sides = [
            Installation(Path(sys.executable), folder / "new"),
            Installation(args.release, folder / "old"),
        ]
        small, large = write_config(folder / "small", 5 * ITEMS), write_config(folder / "large", args.series)

        def compare(name: str, unit: str, target: float, figure: Callable[[Installation], float]) -> None:
            new, old = map(figure, sides)
            print(f"{name:44}{new:8.2f} {unit} against {old:8.2f}: {new / old:.2f} (target: {target})")

        if not args.skip_first_run:
            compare("The first run after an install", "s", 0.75, lambda side: side.first_run(small))
        for side in sides:
            side.run(small)
        compare("A query from a cold start", "s", 0.6, Installation.cold_query)
        compare(f"{args.series:,} series, each alone", "s", 0.75, lambda side: side.run(large, ALONE))
        compare(f"{args.series:,} series, with the defaults", "s", 2, lambda side: side.run(large))
        compare("Their store, a series", "KB", 0.5, lambda side: side.bytes_stored() / args.series / 1e3)


if __name__ == "__main__":
    main()
