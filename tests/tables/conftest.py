from functools import partial

import pytest
from ingest.ingested import ingested


@pytest.fixture
def read(tmp_path):
    return partial(ingested, tmp_path)
