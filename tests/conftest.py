import pytest
from hypothesis import HealthCheck, settings
from prefect_api import prefect  # noqa: F401 (a fixture)
from samples import sales, store_for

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
