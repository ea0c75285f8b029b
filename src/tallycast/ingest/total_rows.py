"""Finds the labels whose rows are sums of other rows, which must not be forecast as series.

A name alone does not decide, since a customer may be called Total. The sums do.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tallycast.core.arrays import Bools, Floats, Ints
from tallycast.core.phrases import counted
from tallycast.ingest.labels import rank
from tallycast.settings.data import DataSettings
from tallycast.tables import total_words as words
from tallycast.tables.cells import as_text, encode, is_blank, matches
from tallycast.tables.reading import quoted
from tallycast.tables.source import Source

ROUNDING = 0.005
"""How far a row that is plainly called a total may lie from the sum, as a share of it."""
_EXACT = 1e-4
_NEARLY_ALL = 0.8


def columns_with_totals(source: Source, columns: Sequence[str]) -> list[str]:
    """Those of some unused columns whose first rows label a total, which would otherwise count twice."""
    found = []
    for column, cells in source.head(columns).items():
        kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
        if pa.types.is_string(kind) or pa.types.is_large_string(kind):
            texts = as_text(encode(cells)[1])
            if len(texts) > 1 and matches(texts, f"{words.TOTAL}|{words.PERHAPS}|{words.AFTER}").any():
                found.append(column)
    return found


@dataclass(frozen=True)
class _Parts:
    """For each label, the other labels that it may be the sum of."""

    total: Floats
    count: Ints
    largest: Floats

    @classmethod
    def of(cls, groups: Ints, sums: Floats, ordinary: Bools) -> "_Parts":
        size, members = int(groups.max()) + 1, groups[ordinary]
        largest = np.zeros(size)
        np.maximum.at(largest, members, np.abs(sums[ordinary]))
        total, count = np.bincount(members, sums[ordinary], size), np.bincount(members, minlength=size)
        return cls(total[groups].astype(np.float64), count[groups], largest[groups])

    def add_up_to(self, sums: Floats, tolerance: float) -> Bools:
        return (self.count > 0) & (np.abs(sums - self.total) <= tolerance * np.abs(self.total))


class TotalRows:
    """Labels come in the order of their first `rows`, and each one's values add up to its `sums`."""

    def __init__(self, source: Source, texts: Mapping[str, pa.Array], rows: Ints, sums: Floats) -> None:
        self._source, self._texts, self._rows, self._sums = source, texts, rows, sums
        self._none = np.zeros(len(sums), bool)
        self._blank = {column: is_blank(cells) for column, cells in texts.items()}

    def find(self, data: DataSettings, keys: Sequence[str], watched: Sequence[str]) -> Bools:
        """Mark the labels to leave out."""
        if data.totals == "keep" or (not self._named(words.ANY, self._texts).any() and data.layout == "long"):
            return self._none
        keyless = np.all([self._blank[key] for key in keys], axis=0) if keys else self._none
        last = (np.arange(len(self._sums)) == len(self._sums) - 1) & (data.layout == "wide")

        def keyed(pattern: str, more: Sequence[str] = ()) -> Bools:
            return self._named(pattern, [*keys, *more]) | (keyless & self._named(pattern, self._texts))

        worded, total, after = self._named(words.TOTAL, self._texts), keyed(words.TOTAL), keyed(words.AFTER)
        doubtful = [keyed(pattern, watched) for pattern in (words.PERHAPS, words.BEFORE, words.AFTER)]
        doubtful += [worded & ~total, keyless & last & ~total]
        suspect = total | np.any(doubtful, axis=0)
        if suspect.all() or not suspect.any():
            return self._none
        dropped = self._proven(doubtful, self._groupings(keys, suspect)) | keyed(words.GRAND)
        if data.totals == "drop":
            dropped |= total | after
        if (total & ~dropped).any():
            groupings = self._groupings(keys, total | dropped)
            dropped |= total & (last | np.any([g.add_up_to(self._sums, ROUNDING) for g in groupings], axis=0))
            self._refuse_unsure(total & ~dropped, groupings[1])
        self._tell(dropped, (total | after) & ~dropped)
        return dropped

    def _named(self, pattern: str, columns: Iterable[str]) -> Bools:
        return np.asarray(np.any([self._none, *(matches(self._texts[c], pattern) for c in columns)], axis=0))

    def _groupings(self, keys: Sequence[str], suspect: Bools) -> list[_Parts]:
        """A suspect may be the sum of those that share its cells, or its keys, or of the rows above it."""
        above = _Parts.of(np.cumsum(suspect) - suspect, self._sums, ~suspect)
        return [self._sharing(list(self._texts), suspect), self._sharing(keys, suspect), above]

    def _sharing(self, columns: Sequence[str], suspect: Bools) -> _Parts:
        """The labels that agree with each suspect in every column where it names something."""
        size = len(self._sums)
        names = {c: pc.replace_substring_regex(self._texts[c], f"(?i){words.BESIDE}", "") for c in columns}
        wild = [self._blank[c] | self._named(f"{words.TOTAL}|{words.PERHAPS}", [c]) for c in columns]
        fixed = ~np.array(wild, bool).reshape(len(columns), size).T
        found = _Parts(np.zeros(size), np.zeros(size, np.int64), np.zeros(size))
        for pattern in set(map(tuple, fixed[suspect].tolist())):
            chosen = [names[column] for column, used in zip(columns, pattern, strict=True) if used]
            parts = _Parts.of(rank(chosen) if chosen else np.zeros(size, np.int64), self._sums, ~suspect)
            own = (fixed == pattern).all(axis=1)
            for field, values in vars(found).items():
                values[own] = getattr(parts, field)[own]
        return found

    def _proven(self, kinds: Sequence[Bools], groupings: Sequence[_Parts]) -> Bools:
        """Some real series add up by chance, so nearly all that are named in one way must."""
        fits = [parts.add_up_to(self._sums, _EXACT) for parts in groupings]
        adds_up = np.any(fits, axis=0)
        telling = np.any([fit & (g.count > 1) for fit, g in zip(fits, groupings, strict=True)], axis=0)
        telling = (telling | (fits[0] & self._named(words.AFTER, self._texts))) & (self._sums != 0)
        proven = self._none.copy()
        for kind in kinds:
            if (kind & telling).any() and adds_up[kind].mean() >= _NEARLY_ALL:
                proven |= kind & adds_up
        return proven

    def _refuse_unsure(self, named: Bools, parts: _Parts) -> None:
        if (unsure := named & (parts.count > 1) & (np.abs(self._sums) > parts.largest)).any():
            raise self._source.reading.ask(
                f"{self._example(unsure)} is named like a total, but is not the sum of the other series.",
                "totals",
                ["drop", "keep"],
                "Remove or rename its rows.",
            )

    def _tell(self, dropped: Bools, kept: Bools) -> None:
        source = self._source
        if kept.any():
            fix = ' To leave it out, set data.totals to "drop".' if source.reading.configured else ""
            source.notice(
                f"{self._example(kept)} is no sum of other series, so it was kept as a series.{fix}"
            )
        if dropped.any():
            totals = counted(int(dropped.sum()), "total")
            source.notice(f"Left out {totals} of other series, from {self._example(dropped)} on.")

    def _example(self, labels: Bools) -> str:
        label = int(labels.argmax())
        text = next(filter(words.says_total, (cells[label].as_py() for cells in self._texts.values())), "")
        return f"{quoted(text)} in {self._source.place(self._rows[label])}"
