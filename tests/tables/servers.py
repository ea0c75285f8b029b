"""A real PostgreSQL and a server that speaks S3's protocol, each started on loopback for a while."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

PASSWORD = "Tr0ub@dor/#3 x%41"
"""It holds the characters that mean something in a URL."""


def postgres_programs():
    """The folder that holds initdb, or None."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return found and Path(found).resolve().parent


@dataclass(frozen=True)
class Postgres:
    port: int

    def url(self, password=None):
        password = password or quote(PASSWORD, safe="")
        return f"postgresql://planner:{password}@127.0.0.1:{self.port}/postgres"

    def connect(self, autocommit=True):
        from adbc_driver_postgresql import dbapi

        return dbapi.connect(self.url(), autocommit=autocommit)

    def run(self, *statements):
        """The rows of the last statement, if it is a query."""
        with self.connect() as connection, connection.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)
            return cursor.fetchall() if statements[-1].startswith("SELECT") else None


@contextmanager
def postgres_server():
    programs, port = postgres_programs(), _free_port()
    # PostgreSQL refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "password").write_text(PASSWORD)
        for path in (folder, Path(folder, "password")) if user else ():
            shutil.chown(path, user)
        setup = "-D data -U planner --pwfile password -A scram-sha-256 -E UTF8 --locale C --no-sync"
        subprocess.run(
            [programs / "initdb", *setup.split()], cwd=folder, user=user, check=True, capture_output=True
        )
        options = f"-D data -h 127.0.0.1 -p {port} -F -c unix_socket_directories= -c timezone=Europe/Berlin"
        ready = [programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port), "-U", "planner"]
        command = [programs / "postgres", *options.split()]
        with _running(command, lambda: subprocess.call(ready) == 0, cwd=folder, user=user):
            yield Postgres(port)


@contextmanager
def s3_server():
    """Gives the variables that point a client at this server, and at nothing else."""
    port = _free_port()

    def answers():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with _running([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)], answers):
        yield {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_ENDPOINT_URL_S3": f"http://127.0.0.1:{port}",
            "AWS_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
        }


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "It did not happen in time."
        time.sleep(0.05)
    return found


@contextmanager
def _running(command, is_ready, **options):
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options) as server:
        try:
            wait_until(lambda: server.poll() is not None or is_ready())
            assert server.poll() is None, f"{command[0]} did not start."
            yield
        finally:
            server.send_signal(signal.SIGQUIT if "postgres" in str(command[0]) else signal.SIGTERM)


def _free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
