"""One run, with what is worth remembering between the requests of a page."""

from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.aggregate.query import aggregate
from tallycast.aggregate.selection import meeting
from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.shard import SERIES_ID
from tallycast.evaluate.exceptions import exceptions
from tallycast.explorer.address import Address, condition, field_named
from tallycast.report.groups import Answer
from tallycast.report.lead_totals import lead_totals
from tallycast.report.wording import value_name
from tallycast.settings.aggregate import Question
from tallycast.settings.evaluate import ExceptionsQuestion
from tallycast.store.catalog import Catalog
from tallycast.store.lead_file import Lead
from tallycast.store.leads import previous_forecast
from tallycast.store.run import Run

MOST_VALUES, MOST_EXCEPTIONS = 200, 100


class Facet:
    def __init__(self, column: pa.ChunkedArray) -> None:
        encoded = pc.dictionary_encode(column.combine_chunks(), null_encoding="encode")
        order = pc.array_sort_indices(encoded.dictionary)
        self._texts = encoded.dictionary.take(order).cast(pa.string())
        self._codes = np.argsort(order.to_numpy())[encoded.indices.to_numpy()]
        self.distinct = len(self._texts) - self._texts.null_count

    def options(self, series: Ints, search: str, picked: Sequence[str | None]) -> dict[str, Any]:
        """The values of `series` that hold `search`. Too many are cut to the picked and the commonest."""
        counts = np.bincount(self._codes[series], minlength=len(self._texts))
        chosen = _mask(pc.is_in(self._texts, pa.array(picked, pa.string())))
        listed = chosen | (counts > 0)
        if search:
            listed &= _mask(pc.match_substring(self._folded, _fold(pa.array([search]))[0].as_py()))
        found = np.flatnonzero(listed)
        kept = found
        if len(found) > MOST_VALUES:
            kept = found[np.lexsort((-counts[found], ~chosen[found]))[:MOST_VALUES]]
            kept = kept[np.lexsort((kept, -counts[kept]))]
        values = [
            {"value": text, "label": value_name(text), "series": count}
            for text, count in zip(self._texts.take(kept).to_pylist(), counts[kept].tolist(), strict=True)
        ]
        return {"values": values, "of": len(found)}

    @cached_property
    def _folded(self) -> pa.Array:
        return _fold(self._texts)


def _fold(texts: pa.Array) -> pa.Array:
    """Without case or accents."""
    return pc.utf8_lower(pc.replace_substring_regex(pc.utf8_normalize(texts, "NFKD"), r"\p{Mn}", ""))


def _mask(flags: pa.Array) -> Bools:
    return np.asarray(flags.fill_null(False))


_REMEMBERED = 16


class OpenRun:
    """A run never changes, so nothing that is remembered goes stale."""

    def __init__(self, catalog: Catalog, run: str) -> None:
        self.store, self.catalog = catalog.store, Catalog(catalog.store)
        self.manifest = catalog.manifest(run)
        self.run = self.catalog.open(run)
        self.profile = self.run.profile
        self.facet = cache(self._facet)
        self.matching = lru_cache(_REMEMBERED)(self._matching)
        self.exceptions = lru_cache(_REMEMBERED)(self._exceptions)
        self._plain_answer = lru_cache(_REMEMBERED)(self._answer)
        self._grouped_answer = lru_cache(1)(self._answer)

    @property
    def columns(self) -> list[str]:
        return [name for name in self.run.series.column_names if name != SERIES_ID]

    def where(self, address: Address, ignoring: str | None = None) -> str | None:
        return condition(address, self.run.series.schema, ignoring)

    def question(self, address: Address) -> Question:
        return address.question(self.where(address))

    def answer(self, question: Question) -> Answer:
        """An answer with groups can be huge, so only the last of those is remembered."""
        return (self._grouped_answer if question.by else self._plain_answer)(question)

    def whole(self, address: Address, **options: object) -> Question:
        """The total of all that the filters keep, at the address's interval."""
        asked = self.question(address)
        return Question.model_validate(
            {"where": asked.where, "interval": asked.interval, "times": asked.times} | options
        )

    def exceptions_of(self, series: int) -> pa.Table:
        return exceptions(self.run, ExceptionsQuestion(), self._previous, self.run.series.slice(series, 1))

    def labels(self, series: Ints, columns: list[str]) -> list[list[str | None]]:
        """For each of a few series, its values in those columns as text."""
        texts = [self.run.series[name].take(series).cast(pa.string()).to_pylist() for name in columns]
        return [[column[place] for column in texts] for place in range(len(series))]

    @cached_property
    def lead_totals(self) -> Floats:
        return lead_totals(self.run)

    def _exceptions(self, where: str | None, times: str | None) -> pa.Table:
        question = ExceptionsQuestion(where=where, times=times, top=MOST_EXCEPTIONS)
        return exceptions(self.run, question, self._previous, with_ids=True)

    @cached_property
    def _previous(self) -> Run | Lead | None:
        return previous_forecast(self.catalog, self.manifest.run)

    def _facet(self, column: str) -> Facet:
        return Facet(self.run.series[field_named(column, self.run.series.schema).name])

    def _matching(self, where: str | None) -> Ints:
        """The series that meet a filter. For a page, unlike a query, it is no mistake if none does."""
        if where is None:
            return np.arange(self.profile.series)
        return meeting(self.run.series, where)[0]

    def _answer(self, question: Question) -> Answer:
        if question.where is None or not len(series := self.matching(question.where)):
            table = aggregate(self.run, question)
        else:
            unfiltered = question.model_copy(update={"where": None})
            table = aggregate(self.run, unfiltered, self.run.series.take(series))
        return Answer.of(table, self.profile, question)
