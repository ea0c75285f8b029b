"""The statistics of fit, under the names that SAS gives them."""

import numpy as np
from numpy.typing import NDArray

from tallycast.core.arrays import Floats, Ints
from tallycast.core.panel import Panel
from tallycast.measures.summaries import Actuals, Errors, Scale, actuals, errors

_ORDER = """
    DFE NMISSA NOBS N NPARMS NMISSP TSS SST SSE MSE RMSE UMSE URMSE MAPE MAE RSQUARE ADJRSQ AADJRSQ RWRSQ
    AIC AICC SBC APC MAXERR MINERR MAXPE MINPE ME MPE MDAPE GMAPE MINPPE MAXPPE MPPE MAPPE MDAPPE GMAPPE
    MINSPE MAXSPE MSPE SMAPE MDASPE GMASPE MINRE MAXRE MRE MRAE MDRAE GMRAE MASE
    MINAPES MAXAPES MAPES MDAPES GMAPES
"""
# Each scale's minimum, maximum and mean, then the mean, median and geometric mean of the absolute values.
_FAMILIES = {
    Scale.ACTUAL: ("MINPE", "MAXPE", "MPE", "MAPE", "MDAPE", "GMAPE"),
    Scale.PREDICTION: ("MINPPE", "MAXPPE", "MPPE", "MAPPE", "MDAPPE", "GMAPPE"),
    Scale.MIDPOINT: ("MINSPE", "MAXSPE", "MSPE", "SMAPE", "MDASPE", "GMASPE"),
    Scale.CHANGE: ("MINRE", "MAXRE", "MRE", "MRAE", "MDRAE", "GMRAE"),
}


def statistics_of_fit(actual: Panel, predict: Panel, parameters: Ints) -> dict[str, NDArray[np.number]]:
    """Per series, with NaN for what is undefined. `predict` has the starts of `actual`, and may run on."""
    fitted = predict.between(None, actual.end).values
    plain, y = errors(actual, fitted, Scale.NONE), actuals(actual, fitted)
    with np.errstate(all="ignore"):
        measures = _of_squares(plain, y, parameters) | _of_sizes(plain, y)
        for scale in _FAMILIES:
            measures |= _family(actual, fitted, scale)
    rows, unpredicted = predict.lengths, predict.count(np.isnan(predict.values))
    found: dict[str, NDArray[np.number]] = {
        "DFE": np.maximum(plain.number.astype(np.int64) - parameters, 0),
        "NMISSA": rows - actual.lengths + actual.count(np.isnan(actual.values)),
        "NOBS": rows,
        "N": rows - unpredicted,
        "NPARMS": parameters,
        "NMISSP": unpredicted,
        **{name: np.where(np.isfinite(values), values, np.nan) for name, values in measures.items()},
    }
    return {name: found[name] for name in _ORDER.split()}


def score(criterion: str, actual: Panel, predict: Floats) -> Floats:
    """The criterion per series, lower being better, over the periods with an actual and a prediction.

    `predict` lies as the actuals do. Where the criterion is undefined, as MAPE is when every actual is zero,
    the RMSE stands in. NaN means that there is no such period.
    """
    name, plain = criterion.upper(), errors(actual, predict, Scale.NONE)
    with np.errstate(all="ignore"):
        mse = plain.squares / plain.number
        if name in ("RMSE", "MSE"):
            values = mse if name == "MSE" else np.sqrt(mse)
        elif name in ("MAE", "MASE"):
            values = _of_sizes(plain, actuals(actual, predict))[name]
        else:
            (scale,) = (scale for scale, names in _FAMILIES.items() if name in names)
            values = _family(actual, predict, scale)[name]
    return np.where(np.isfinite(values), values, np.sqrt(mse))


def _of_squares(e: Errors, y: Actuals, k: Ints) -> dict[str, Floats]:
    n, sse = e.number, e.squares
    freedom, mse, unexplained = np.where(n > k, n - k, np.nan), sse / n, sse / y.variation
    aic = n * np.log(mse) + 2 * k
    return {
        "TSS": y.squares,
        "SST": y.variation,
        "SSE": sse,
        "MSE": mse,
        "RMSE": np.sqrt(mse),
        "UMSE": sse / freedom,
        "URMSE": np.sqrt(sse / freedom),
        "RSQUARE": 1 - unexplained,
        "ADJRSQ": 1 - (n - 1) / freedom * unexplained,
        "AADJRSQ": 1 - (n + k) / freedom * unexplained,
        "RWRSQ": 1 - (n - 1) / n * sse / y.change_variation,
        "AIC": aic,
        "AICC": aic + 2 * k * (k + 1) / (freedom - 1),
        "SBC": n * np.log(mse) + k * np.log(n),
        "APC": (n + k) / freedom * mse,
    }


def _of_sizes(e: Errors, y: Actuals) -> dict[str, Floats]:
    percent = 100 / np.sqrt(y.variation / (e.number - 1))
    return {
        "MINERR": e.least,
        "MAXERR": e.most,
        "ME": e.mean,
        "MAE": e.size,
        "MASE": e.size / y.change,
        "MINAPES": percent * e.smallest,
        "MAXAPES": percent * e.largest,
        "MAPES": percent * e.size,
        "MDAPES": percent * e.median,
        "GMAPES": percent * e.geometric,
    }


def _family(actual: Panel, predict: Floats, scale: Scale) -> dict[str, Floats]:
    e, unit = errors(actual, predict, scale), 1 if scale == Scale.CHANGE else 100
    figures = (e.least, e.most, e.mean, e.size, e.median, e.geometric)
    return {name: unit * figure for name, figure in zip(_FAMILIES[scale], figures, strict=True)}
