import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tallycast.models.workers import in_processes

pytestmark = pytest.mark.slow


def test_results_come_in_order_to_each_of_several_threads():
    batches = [range(k, k + 20) for k in range(4)]

    with ThreadPoolExecutor(4) as threads:
        results = list(threads.map(lambda batch: in_processes(math.factorial, batch), batches))

    assert results == [[math.factorial(k) for k in batch] for batch in batches]


def test_an_exception_reaches_the_caller():
    with pytest.raises(ValueError, match="negative"):
        in_processes(math.factorial, [3, -1])


def test_a_job_that_kills_its_process_gives_none_and_the_next_gets_a_new_one():
    assert in_processes(os._exit, [1]) == [None]
    assert in_processes(abs, [-2, -3]) == [2, 3]


def test_a_script_with_no_main_guard_runs_once_and_ends_in_silence(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import warnings\n"
        "from tallycast.models.workers import in_processes\n"
        "print(*(in_processes(function, ['noise']) for function in (len, print, warnings.warn)))"
    )

    done = subprocess.run([sys.executable, "-X", "dev", script], capture_output=True, text=True, check=True)

    assert (done.stdout, done.stderr) == ("[5] [None] [None]\n", "")
