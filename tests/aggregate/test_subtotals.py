from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from samples import sales, store_for

from tallycast.aggregate import subtotals
from tallycast.aggregate.query import aggregate
from tallycast.settings.aggregate import Question
from tallycast.store.catalog import Catalog

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Region and size make one partition, and colour the other. A series is negative, and one fractional."""
    frame, folder = sales(160), tmp_path_factory.mktemp("subtotals")
    number = frame["product"].str[1:].astype(int)
    frame = frame.assign(size=(number < 90).map({True: "small"}), colour=number % 7)
    frame["sales"] = frame["sales"] * np.select([number == 5, number == 6], [-1, 0.37], 1)
    sections = {
        "forecast": {"horizon": 7, "models": "esm"},
        "hierarchy": {"method": "top-down", "levels": [[]]},
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subtotals, "_LEAST_VALUES", 0)
        store_for(frame, folder, {"attributes": ["price", "size", "colour"]}, **sections)
    return Catalog(folder / "store").open(None)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"by": ["region", "size"], "interval": "quarter"},
        {"by": ["colour"], "variance": "sum", "statistic": "average"},
        {"where": "region = 'North' OR price > 1500", "by": ["size"], "cumulative": True},
        {"where": "product <> 'P07'", "by": ["region"]},
        {"times": "price"},
    ],
)
def test_subtotals_give_the_answers_of_the_leaves(run, options):
    bare = replace(run, files={name: file for name, file in run.files.items() if "subtotals" not in name})
    question = Question(quantiles=[10, 99], **options)
    pd.testing.assert_frame_equal(*(aggregate(r, question).to_pandas() for r in (run, bare)), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"by": ["colour"]}, {"where": "size IS NULL", "by": ["region"]}])
def test_whole_cells_are_answered_without_the_leaves(run, options):
    without = replace(run, files={name: file for name, file in run.files.items() if "/" not in name})
    assert aggregate(without, Question(**options)).equals(aggregate(run, Question(**options)))
