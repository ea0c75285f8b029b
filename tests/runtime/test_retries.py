import errno
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tallycast import TallycastError
from tallycast.runtime.jobs import task
from tallycast.store.cache import Cache


def test_only_a_passing_fault_of_io_is_retried(prefect, tmp_path):
    line = [sys.executable, __file__, tmp_path]
    result = subprocess.run(
        line, env=os.environ | prefect.environment, capture_output=True, text=True, check=False
    )
    assert result.stdout.split() == ["2", "1", "1", "1"], result.stderr


def attempts(folder, error):
    """How often a task runs whose first attempt raises `error`."""
    from tallycast.runtime.prefect_runner import PrefectRunner

    tried = []

    @task("Fail once")
    def fail_once(out, name):
        tried.append(name)
        if len(tried) == 1:
            raise error

    with suppress(type(error)):
        PrefectRunner(Cache(folder), lambda *_: None).one(fail_once(repr(error)))
    return len(tried)


if __name__ == "__main__":
    import tallycast.flows  # noqa: F401 - turns Prefect's analytics off

    errors = [
        OSError(errno.ESTALE, "stale"),
        OSError(errno.ENOSPC, "full"),
        TallycastError("bad"),
        KeyError(),
    ]
    from prefect import flow

    flow(name="retries")(lambda: [print(attempts(Path(sys.argv[1]), error)) for error in errors])()
