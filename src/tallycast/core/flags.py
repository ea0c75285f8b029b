"""What can be unusual about a row. Arrays hold the bits; tables show the words."""

from enum import IntFlag, auto

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.arrays import Bits


class Flag(IntFlag):
    # Forecasting
    SHORT = auto()
    CONSTANT = auto()
    ALL_ZERO = auto()
    FALLBACK = auto()
    CLIPPED = auto()
    FROM_ACTUAL = auto()

    # Reconciling in time
    SPREAD = auto()
    UNMET = auto()
    BIAS_SKIPPED = auto()
    NO_BENCHMARKS = auto()

    # Reconciling the hierarchy
    EQUAL_SPLIT = auto()
    LOCKED = auto()

    # Queries
    DIRECT_ZERO = auto()
    PARTIAL = auto()
    UNCALIBRATED = auto()
    LEFT_OUT = auto()
    NO_LEAD_TIME = auto()
    PAST_HORIZON = auto()

    # What was done about events in the demand
    OUTLIER = auto()
    OFF_SEASON = auto()
    DISCONTINUED = auto()
    RETURNS = auto()
    EXTRAPOLATED = auto()
    EXCLUDED = auto()
    INACTIVE = auto()
    LIKE = auto()


def words(bits: Bits) -> pa.DictionaryArray:
    """Each row's flags as words with spaces between, and "" for none."""
    encoded = pc.dictionary_encode(pa.array(np.asarray(bits, np.uint32)))
    texts = [" ".join(str(flag.name).lower() for flag in Flag(n)) for n in encoded.dictionary.to_pylist()]
    return pa.DictionaryArray.from_arrays(encoded.indices, pa.array(texts, pa.string()))
