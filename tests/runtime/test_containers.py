import math
import subprocess
import sys

import pytest

from tallycast.core import cores

V1 = {"cpu/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("membership", "files", "quota"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/pods/a", {"pods/cpu.max": "200000 100000", "pods/a/cpu.max": "400000 100000"}, 2),
        ("4:cpu,cpuacct:/docker/a", V1 | {"cpu/cpu.cfs_quota_us": "50000\n"}, 0.5),
        ("4:cpu,cpuacct:/", V1 | {"cpu/cpu.cfs_quota_us": "-1\n"}, math.inf),
        ("", {}, math.inf),
    ],
)
def test_the_quota_of_a_container_is_read(tmp_path, membership, files, quota):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": membership}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.cpu_quota(tmp_path) == quota


def test_half_a_core_is_one_thread(monkeypatch):
    monkeypatch.setattr(cores, "cpu_quota", lambda: 0.5)
    assert cores.cores() == 1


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
