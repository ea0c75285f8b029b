"""The process of a Prefect server: `server_process SOCKET [TEMPORARY_HOME]`."""

import os
import shutil
import signal
import socket
import sys

from tallycast.runtime.child_processes import kill_own_group, when_released


def main(descriptor: str, temporary_home: str | None = None) -> None:
    def stop() -> None:
        if temporary_home is None:
            os.kill(os.getpid(), signal.SIGTERM)
        else:
            shutil.rmtree(temporary_home, ignore_errors=True)
            kill_own_group()

    when_released(stop)

    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=temporary_home is not None, final=True)
    config = uvicorn.Config(app, log_level="error", timeout_graceful_shutdown=1)
    uvicorn.Server(config).run([socket.socket(fileno=int(descriptor))])


if __name__ == "__main__":
    main(*sys.argv[1:])
