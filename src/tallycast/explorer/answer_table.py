"""An answer's rows: as JSON, as a page of the table, and as a file."""

import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from tallycast.explorer.address import Address, paging
from tallycast.explorer.open_run import OpenRun
from tallycast.report.wording import FLAGS, value_name
from tallycast.tables.output import writer_for

_ROWS_A_PAGE = 40
_BATCH_ROWS = 10_000


def json_list(table: pa.Table) -> Iterator[str]:
    """In pieces, so that a long answer is never held as Python objects all at once."""
    yield "["
    for start in range(0, table.num_rows, _BATCH_ROWS):
        rows = table.slice(start, _BATCH_ROWS).to_pylist()
        yield ("," if start else "") + json.dumps(rows, default=_text, separators=(",", ":"))[1:-1]
    yield "]"


def table_page(opened: OpenRun, address: Address) -> dict[str, Any]:
    question = opened.question(address)
    if not len(opened.matching(question.where)):
        return {"rows": []}
    answer = opened.answer(question)
    listed = np.flatnonzero((answer.periods >= answer.opens) | (address.one("rows") == "all"))
    page = address.page("row_page", len(listed), _ROWS_A_PAGE)
    places = listed[page.start : page.stop]
    table = answer.table.take(places)
    by = table.column_names[: table.column_names.index("date")]
    labels = [table[name].cast(pa.string()).to_pylist() for name in by]
    rows = table.drop_columns([*by, "date"]).to_pylist()
    for row, place, *texts in zip(rows, places, *labels, strict=True):
        row["labels"] = [*map(value_name, texts), answer.name(place)]
    return {
        "labels": [*by, "Period"],
        "quantiles": answer[0].quantiles,
        "rows": rows,
        "flags": {flag: FLAGS.get(flag, "") for row in rows for flag in row["flags"].split()},
        "paging": paging(page, len(listed), _ROWS_A_PAGE),
    }


def file_content(table: pa.Table, name: str) -> bytes:
    """What `--out` would write to a file of that name."""
    file = io.BytesIO()
    writer_for(Path(name))(table.to_reader(_BATCH_ROWS), file)
    return file.getvalue()


def _text(value: Any) -> str:
    return str(value.isoformat() if hasattr(value, "isoformat") else value)
