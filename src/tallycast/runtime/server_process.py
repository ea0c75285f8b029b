"""The process of a Prefect server: `server_process SOCKET temporary|lasting`."""

import os
import shutil
import signal
import socket
import sys

from tallycast.runtime.child_processes import kill_own_group, when_released


def main(descriptor: str, kind: str) -> None:
    home = os.environ["PREFECT_HOME"]

    def stop() -> None:
        if kind == "temporary":
            shutil.rmtree(home, ignore_errors=True)
            kill_own_group()
        os.kill(os.getpid(), signal.SIGTERM)

    when_released(stop)
    # Prefect reads .env, prefect.toml and pyproject.toml from the working folder.
    os.chdir(home)

    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=kind == "temporary", final=True)
    config = uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=1)
    uvicorn.Server(config).run([socket.socket(fileno=int(descriptor))])


if __name__ == "__main__":
    main(*sys.argv[1:])
