"""Views of a store that the tests of the hierarchy compare."""

import numpy as np
import pytest
from nightly import run

from tallycast import TallycastError


def assert_refused_before_forecasting(config, message):
    stages = []
    with pytest.raises(TallycastError, match=message):
        run(config, progress=lambda stage, *_: stages.append(stage))
    assert "Forecast the leaves" not in stages, stages


def leaves_of(store):
    return store.export("forecasts").merge(store.export("series"))


def lead_of(rows):
    return rows[rows["date"] >= "2022-07-01"]


def assert_one_ratio(rows, by, before="base"):
    """Within each group, every leaf moved by the same factor."""
    rows = rows[rows[before] > 1e-9]
    assert len(rows) > 1
    ratios = (rows["predict"] / rows[before]).groupby([rows[name] for name in by])
    np.testing.assert_allclose(ratios.min(), ratios.max(), rtol=1e-9)


def assert_moved(rows):
    assert (rows["predict"] - rows["base"]).abs().max() > 0.01
