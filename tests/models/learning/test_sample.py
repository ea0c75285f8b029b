import numpy as np
import pyarrow as pa

from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.core.shard import Regressors
from tallycast.models.learning import sample


def test_a_bounded_sample_depends_on_the_keys_alone(monkeypatch):
    monkeypatch.setattr(sample, "_MOST_VALUES", 120)
    rows = np.random.default_rng(3).poisson(1, (90, 12)).astype(float)
    rows[:45, :6], rows[::9] = np.nan, 0
    whole = sample.Sample(np.arange(90), Panel.from_matrix(Calendar("month"), 600, rows), Regressors())
    keys = pa.table({"item": [f"I{i}" for i in range(90)]})
    one, many = (
        sample.draw_sample(map(whole.take, np.array_split(np.arange(90), shards)), keys, 0)
        for shards in (1, 13)
    )
    assert len(one.ids) == 10
    assert (one.ids % 9).all()
    assert one.ids.tolist() == many.ids.tolist()
    np.testing.assert_array_equal(many.actual.matrix(588, 600), rows[one.ids])
