"""The process that registers the deployments and starts their runs: `serving_process CONFIG…`."""

import asyncio
import os
import signal
import sys
from pathlib import Path

from tallycast.runtime.child_processes import when_released


def stop() -> None:
    # Nobody may be reading any more, and Prefect exits on the spot when its log cannot be written.
    for stream in (sys.stdout, sys.stderr):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    os.kill(os.getpid(), signal.SIGTERM)


async def main(configs: list[Path]) -> None:
    when_released(stop)

    from prefect.runner import Runner

    from tallycast.runtime.serving import deployments, end_abandoned_runs

    # A run uses every core, so the others queue. That also keeps two of them off one store.
    runner = Runner("tallycast", limit=1)
    served = []
    for deployment in await asyncio.to_thread(deployments, configs):
        served.append(await runner.aadd_deployment(deployment))
        await asyncio.to_thread(end_abandoned_runs, served[-1:])
        print(f'Serving "{deployment.name}". {deployment.description}', flush=True)
    try:
        await runner.start()
    finally:
        await asyncio.to_thread(end_abandoned_runs, served)


if __name__ == "__main__":
    asyncio.run(main([Path(config) for config in sys.argv[1:]]))
