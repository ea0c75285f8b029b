"""Tables whose columns have types of their own: Parquet files, data frames and SAS data sets."""

import json
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from tallycast.errors import TallycastError
from tallycast.tables.cells import from_texts, joined, plain
from tallycast.tables.formats.header import UNNAMED
from tallycast.tables.formats.table_part import BATCH_CELLS, File, TablePart
from tallycast.tables.reading import Reading

if TYPE_CHECKING:
    import pandas as pd

_HEAD_CELLS = 100_000


class ParquetPart(TablePart):
    def __init__(self, path: File, name: str) -> None:
        super().__init__(name)
        self._path = path
        with self._opened() as file:
            self._schema = file.schema_arrow
            self._names = self._schema.names
        # pandas stores an index without a name under one like this.
        self._name_columns([UNNAMED if n == "__index_level_0__" else n for n in self._names])

    @contextmanager
    def _opened(self) -> Iterator[pq.ParquetFile]:
        try:
            with (
                pa.OSFile(str(self._path)) if isinstance(self._path, Path) else self._path.open() as raw,
                pq.ParquetFile(raw, pre_buffer=False, buffer_size=1 << 20) as file,
            ):
                yield file
        except (pa.ArrowException, OSError):
            raise TallycastError(
                f"{self.name} is not a whole Parquet file. Export or copy it again."
            ) from None

    def batches(self, columns: Sequence[int], cells: int | None = None) -> Iterator[list[pa.Array]]:
        names = [self._names[i] for i in columns]
        with self._opened() as file:
            for batch in file.iter_batches((cells or BATCH_CELLS) // max(len(names), 3), columns=names):
                read = (batch.column(batch.schema.names.index(name)) for name in names)
                yield [_from_field(c, self._schema.field(i)) for c, i in zip(read, columns, strict=True)]

    def head(self, columns: Sequence[int]) -> list[pa.Array]:
        return next(self.batches(columns, _HEAD_CELLS), [])


class FramePart(TablePart):
    """A pandas data frame. Named levels of its index count as columns."""

    def __init__(self, frame: "pd.DataFrame", name: str) -> None:
        super().__init__(name)
        levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
        self._frame = frame.reset_index(levels) if levels else frame
        self._name_columns([str(column) for column in self._frame.columns])

    def batches(self, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        if len(self._frame):
            yield [_from_pandas(self._frame.iloc[:, i]) for i in columns]


class SasPart(TablePart):
    """A sas7bdat file. Its header states its encoding, and its formats mark its dates."""

    def __init__(self, path: File, name: str, reading: Reading) -> None:
        super().__init__(name)
        self._path, self._reading = path, reading
        with self._opened(1) as reader:
            self._name_columns([str(column) for column in reader.column_names])

    @contextmanager
    def _opened(self, rows: int) -> Iterator[Any]:
        import pandas as pd

        encoding = self._reading.encoding or "infer"
        try:
            with (
                self._path.open("rb") as file,
                pd.read_sas(file, format="sas7bdat", encoding=encoding, chunksize=rows) as reader,
            ):
                yield reader
        except TallycastError:
            raise
        except (UnicodeError, LookupError) as error:
            if isinstance(error, IndexError | KeyError):
                raise self._damaged() from None
            cause = f"{self.name} does not state the encoding that its text is in."
            raise self._reading.ask(cause, "encoding", ["cp1252", "utf-8"], "Export it as CSV.") from None
        except (ValueError, OverflowError, AssertionError, AttributeError, struct.error):
            raise self._damaged() from None

    def _damaged(self) -> TallycastError:
        return TallycastError(f"{self.name} is not a whole SAS data set. Copy it again, or export it as CSV.")

    def batches(self, columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        with self._opened(BATCH_CELLS // len(self.columns)) as reader:
            rows = 0
            for frame in reader:
                rows += len(frame)
                yield [_from_pandas(frame.iloc[:, i]) for i in columns]
            whole = rows == reader.row_count
        if not whole:
            raise self._damaged()


def _from_field(cells: pa.Array, field: pa.Field) -> pa.Array:
    """pandas stores periods as counts. Unless it is loaded, their unit is only in the field's metadata."""
    metadata = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":
        unit = field.type.freq
    elif metadata.get(b"ARROW:extension:name") == b"pandas.period":
        unit = json.loads(metadata[b"ARROW:extension:metadata"])["freq"]
    else:
        return plain(cells)
    import pandas as pd

    counts = plain(cells).fill_null(pd.NaT.value).to_numpy()
    return _from_pandas(pd.Series(pd.PeriodIndex.from_ordinals(counts, freq=unit)))


def _from_pandas(column: "pd.Series") -> pa.Array:
    if str(column.dtype).startswith("period"):
        column = column.dt.start_time
    try:
        return plain(joined(pa.array(column, from_pandas=True)))
    except (pa.ArrowException, OverflowError):
        return from_texts(
            ["" if gone else str(cell) for cell, gone in zip(column, column.isna(), strict=True)]
        )
