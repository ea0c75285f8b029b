import os
import subprocess
import sys

import pytest

CALLEE = """
from typing import NamedTuple
from tallycast.core.kernels import kernel

class Pair(NamedTuple):
    a: float
    b: float

FACTOR = 2

@kernel
def more(x):
    return x + 1
"""
CALLER = """
import sys
from callee import more
from constants import FACTOR, Pair
from tallycast.core.kernels import kernel

@kernel
def outer(pair):
    return FACTOR * more(pair.a)

print(outer(Pair(a=1.0, b=5.0)), len(outer.from_python.stats.cache_hits), "scipy.linalg" in sys.modules)
"""


@pytest.mark.slow
def test_a_cached_kernel_is_compiled_again_when_anything_that_it_holds_changes(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "", "PYTHONDONTWRITEBYTECODE": "1"}
    for name, text in {"caller": CALLER, "callee": CALLEE, "constants": CALLEE}.items():
        (tmp_path / f"{name}.py").write_text(text)

    def run(file="callee", old="", new=""):
        path = tmp_path / f"{file}.py"
        path.write_text(path.read_text().replace(old, new))
        return subprocess.check_output(
            [sys.executable, tmp_path / "caller.py"], env=environment, text=True
        ).split()

    assert run()[:2] == ["4.0", "0"]
    assert run() == ["4.0", "1", "False"]
    assert run("callee", "x + 1", "x + 2")[0] == "6.0"
    assert run("constants", "FACTOR = 2", "FACTOR = 3")[0] == "9.0"
    assert run("constants", "a: float\n    b: float", "b: float\n    a: float")[0] == "9.0"


@pytest.mark.slow
@pytest.mark.parametrize("private", [True, False])
def test_kernels_run_where_neither_the_install_nor_the_home_can_be_written(tmp_path, private):
    """A file in the place of a folder stops every user, and root too."""
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    if not private:
        (folder := tmp_path / f"tallycast-kernels-{tmp_path.stat().st_uid}").mkdir()
        folder.chmod(0o777)
    script = "from tallycast.core.kernels import kernel\nprint(kernel(lambda x: 2 * x)(21))"
    (tmp_path / "double.py").write_text(script)
    environment = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path), "NUMBA_CACHE_LOCATOR_CLASSES": ""}
    assert subprocess.check_output([sys.executable, tmp_path / "double.py"], env=environment) == b"42\n"
    assert bool(list(tmp_path.glob("tallycast-kernels-*/**/*.nbi"))) == private
