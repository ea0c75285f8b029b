import sys
from types import ModuleType

import numpy as np
from manual import blocks, page

from tallycast.core.calendar import Calendar
from tallycast.core.panel import Panel
from tallycast.models import forecast_panel
from tallycast.settings.forecast import ForecastSettings


def test_the_family_in_the_docs_joins_the_pool(monkeypatch):
    naive = ModuleType("tallycast.models.naive")
    exec(blocks(page("models.md"), "python")[0], vars(naive))
    monkeypatch.setitem(sys.modules, naive.__name__, naive)
    panel = Panel.of(Calendar("month"), 600, [[3, 1, 4, 1, 5], [9, 2, 6, np.nan]])

    fit = forecast_panel(panel, 2, ForecastSettings().model_copy(update={"models": ("naive",)}))

    np.testing.assert_allclose(fit.prediction.predict.matrix(600, 602), [[5, 5], [6, 6]])
    assert fit.prediction.std[-1] > fit.prediction.std[-2] > 0
    assert fit.models()["family"].to_pylist() == ["naive", "naive"]
