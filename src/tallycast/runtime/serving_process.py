"""The process that registers the deployments and starts their runs: `serving_process CONFIG…`."""

import asyncio
import os
import signal
import sys
from pathlib import Path

from tallycast.runtime.child_processes import when_released


async def main(configs: list[Path]) -> None:
    when_released(lambda: os.kill(os.getpid(), signal.SIGTERM))

    from prefect.runner import Runner

    from tallycast.runtime.serving import deployments, end_abandoned_runs

    # A run uses every core, so the others queue. That also keeps two of them off one store.
    runner = Runner("tallycast", limit=1)
    for deployment in await asyncio.to_thread(deployments, configs):
        await asyncio.to_thread(end_abandoned_runs, await runner.aadd_deployment(deployment))
        print(f'Serving "{deployment.name}". {deployment.description}', flush=True)
    await runner.start()


if __name__ == "__main__":
    asyncio.run(main([Path(config) for config in sys.argv[1:]]))
