"""The store's tables for one shard."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from tallycast.core.arrays import Floats
from tallycast.core.calendar import Interval
from tallycast.core.flags import words
from tallycast.core.prediction import Prediction, never_negative
from tallycast.core.shard import SERIES_ID
from tallycast.leaves.forecasting import Forecast
from tallycast.measures import statistics_of_fit
from tallycast.reconcile.temporal import Reconciled
from tallycast.settings.forecast import Sign
from tallycast.store.tables import packed, period_table, series_table


def forecasts_table(first: int, base: Forecast, final: Prediction, sign: Sign) -> pa.Table:
    layout = final.predict
    actual, cleaned = base.actual.between(None, layout.end).values, base.prediction.cleaned
    columns = {
        "actual": actual,
        "predict": layout.values,
        "std": final.std,
        "base": base.prediction.genuine().values,
        "flags": words(final.flags),
        "nonnegative": np.repeat(never_negative(base.actual, sign), layout.lengths),
        "cleaned": actual if cleaned is None else cleaned,
    }
    return period_table(first, layout, columns)


def errors_table(first: int, errors: Mapping[str, Floats]) -> pa.Table:
    ids = first + np.arange(len(errors["scale"]))
    return series_table(ids, {name: packed(rows) for name, rows in errors.items()})


def statistics_table(first: int, base: Forecast, final: Prediction) -> pa.Table:
    statistics = statistics_of_fit(base.actual, final.genuine(), base.parameters)
    return series_table(first + np.arange(len(base.actual)), statistics)


def benchmarks_table(first: int, reconciled: Reconciled) -> pa.Table:
    binding = reconciled.benchmarks
    columns = {"actual": reconciled.actual, "predict": binding.values, "base": reconciled.base}
    return period_table(first, binding, columns).filter(~np.isnan(binding.values))


def models_table(first: int, models: Mapping[Interval, pa.Table]) -> pa.Table:
    """The members of each series' forecast: the fine interval's, then the coarse one's."""
    parts = [
        series_table(
            first + table["series"].to_numpy(),
            {"interval": pa.repeat(interval, table.num_rows)} | {c: table[c] for c in table.column_names[1:]},
        )
        for interval, table in models.items()
    ]
    return pa.concat_tables(parts, promote_options="permissive").sort_by(SERIES_ID)


def given_models(count: int) -> pa.Table:
    """Stands for the models behind forecasts made elsewhere."""
    given = pa.repeat("external", count)
    return pa.table({"series": np.arange(count), "family": given, "model": given, "weight": np.ones(count)})
