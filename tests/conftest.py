import socket
from functools import partial

import pytest
from hypothesis import HealthCheck, settings
from ingest.ingested import ingested
from prefect_api import prefect  # noqa: F401 (a fixture)
from samples import sales, store_for
from tables.servers import postgres_programs, postgres_server

import tallycast

settings.register_profile(
    "tallycast", derandomize=True, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("tallycast")


def pytest_make_parametrize_id(val, argname):
    """The bytes of an archive hold the time, and every worker must give a test the same name."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def sales_folder(tmp_path_factory):
    """Holds sales.csv, and the store of a run with every stage. Tests only read it."""
    folder = tmp_path_factory.mktemp("sales")
    store_for(
        sales(),
        folder,
        temporal={"interval": "quarter"},
        aggregates=[
            {"name": "north", "where": "region = 'North'"},
            {"name": "regions", "by": ["region"], "interval": "quarter"},
        ],
        evaluate={"holdout": 6, "select": 6},
    )
    return folder


@pytest.fixture(scope="session")
def store(sales_folder):
    return tallycast.Store(sales_folder / "store")


@pytest.fixture
def read(tmp_path):
    return partial(ingested, tmp_path)


@pytest.fixture
def deaf_port():
    """A port on loopback that refuses every connection, and that nobody else can take meanwhile."""
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        yield deaf.getsockname()[1]


@pytest.fixture(scope="session")
def db():
    pytest.importorskip("adbc_driver_postgresql", reason="the extra postgres is not installed")
    if not postgres_programs():
        pytest.skip("PostgreSQL's initdb is not installed")
    with postgres_server() as server:
        yield server
