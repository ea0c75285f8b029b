"""From a path, a glob or a URL to the parts of its table, each opened as the kind that it is."""

from dataclasses import replace
from pathlib import Path

from tallycast.core.location import Url, selecting
from tallycast.core.secrets import shown
from tallycast.errors import TallycastError, suggest
from tallycast.tables.formats.columnar import ParquetPart, SasPart
from tallycast.tables.formats.delimited import DelimitedPart
from tallycast.tables.formats.duckdb_file import DuckDBPart
from tallycast.tables.formats.excel import SheetPart
from tallycast.tables.formats.postgres import PostgresPart
from tallycast.tables.formats.s3 import matching_objects
from tallycast.tables.formats.table_part import File, TablePart
from tallycast.tables.reading import Reading

_SAS_MAGIC = bytes(12) + b"\xc2\xea\x81\x60"
_WITH_MEMBERS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".duckdb", ".ddb", ".db")


def source_files(location: Path | Url) -> list[File]:
    """The files whose content decides what a path or a glob reads as, sorted."""
    if isinstance(location, Url):
        return [*matching_objects(location)]
    files = _matching(split_member(location)[0])
    # A DuckDB database keeps its latest changes in a log beside it.
    logs = [log for file in files if (log := file.with_name(f"{file.name}.wal")).is_file()]
    return [*sorted({*files, *logs})]


def split_member(path: Path) -> tuple[Path, str | None]:
    """`book.xlsx#Shops` as the file, and the sheet or table in it."""
    name, mark, member = path.name.partition("#")
    if mark and name.lower().endswith(_WITH_MEMBERS) and not path.exists():
        return path.with_name(name), member
    return path, None


def open_parts(location: Path | Url, reading: Reading) -> list[TablePart]:
    if isinstance(location, Url) and location.service == "postgresql":
        return [_told_of_idle_keys(PostgresPart(selecting(location, reading.table, reading.query)), reading)]
    files: list[File] = []
    if isinstance(location, Path):
        path, member = split_member(location)
        files += _matching(path)
    else:
        member = location.member
        files += matching_objects(location)
    names = [file.name for file in files]
    if len(set(names)) < len(names):
        names = [str(file) for file in files]
    parts = (_open(file, shown(names[i]), reading, member) for i, file in enumerate(files))
    return [_told_of_idle_keys(part, reading) for part in parts]


def _matching(path: Path) -> list[Path]:
    try:
        if path.is_file():
            return [path]
        # The folders that exist are no pattern, whatever brackets their names hold.
        root = next((parent for parent in path.parents if parent.is_dir()), path)
        pattern = path.relative_to(root)
        # Excel keeps a lock file ~$… beside an open workbook, and macOS a ._… beside a copied file.
        found = [] if path.exists() else root.glob(str(pattern))
        if files := sorted(
            file for file in found if file.is_file() and not file.name.startswith(("~$", "."))
        ):
            return files
        neighbours = [file.name for file in root.iterdir()]
    except (OSError, ValueError) as error:
        raise TallycastError(f"{path} cannot be read: {error}. Check the path.") from None
    if path.is_dir():
        raise TallycastError(f"{path} is a folder. Name a file in it, or a glob such as {path / '*.csv'}.")
    if path.exists():
        raise TallycastError(f"{path} is a pipe or a device, which can be read only once. Save it to a file.")
    cause = f"No file matches {path}." if set("*?[") & set(str(pattern)) else f"{path} does not exist."
    near = suggest(pattern.parts[0], neighbours)
    raise TallycastError(f"{cause} {near if near.endswith('?') else 'Check the path.'}")


def _open(path: File, name: str, reading: Reading, member: str | None) -> TablePart:
    """Exports often bear the wrong extension, so the first bytes decide."""
    try:
        with path.open("rb") as file:
            magic = file.read(16)
    except OSError as error:
        raise TallycastError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from None
    if magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return SheetPart(path, name, replace(reading, sheet=member or reading.sheet))
    if magic[8:12] == b"DUCK" and b"\0" in magic:
        if not isinstance(path, Path):
            raise TallycastError(f"{path} is a DuckDB database, which must be a local file. Download it.")
        if member and reading.query is not None:
            raise TallycastError("data.path names a table after its #, and data.query is set too. Keep one.")
        return DuckDBPart(path, name, replace(reading, table=member or reading.table))
    if magic.startswith(b"PAR1\x15") or path.suffix.lower() == ".parquet":
        return ParquetPart(path, name)
    if magic == _SAS_MAGIC or path.suffix.lower() == ".sas7bdat":
        return SasPart(path, name, reading)
    return DelimitedPart(path, name, reading)


def _told_of_idle_keys(part: TablePart, reading: Reading) -> TablePart:
    databases = (DuckDBPart, PostgresPart)
    if reading.query is not None and not isinstance(part, databases):
        raise TallycastError(f"data.query needs a database, and {part.name} is none. Leave the key out.")
    for key, kinds in {"sheet": (SheetPart,), "table": databases, "delimiter": (DelimitedPart,)}.items():
        if getattr(reading, key) is not None and not isinstance(part, kinds):
            part.notices.append(f"data.{key} does not apply to {part.name}.")
    return part
