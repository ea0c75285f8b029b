"""Reads from and delivers to a real PostgreSQL."""

import pickle
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pandas as pd
import pyarrow as pa
import pytest
from nightly import until
from samples import TALLYCAST, sales, saved
from tables.servers import PASSWORD, Postgres

import tallycast
from tallycast.core.location import located, selecting
from tallycast.errors import TallycastError
from tallycast.flows.delivery import deliver
from tallycast.tables.fingerprints import fingerprint
from tallycast.tables.output import write_table
from tallycast.tables.side_table import read_table

pytestmark = pytest.mark.slow

OLD = pa.table({"Shop": ["a", "b"], "units": [1.0, 2.0]})


@pytest.fixture
def at(db):
    return lambda table=None, query=None: selecting(located(db.url()), table, query)


@pytest.fixture
def config(db, tmp_path, monkeypatch):
    """A run from the table sales to the table planning.forecasts."""
    monkeypatch.setenv("PASSWORD", PASSWORD)
    url = db.url("${PASSWORD}")
    db.run("DROP TABLE IF EXISTS sales", "DROP SCHEMA IF EXISTS planning CASCADE")
    write_table(pa.Table.from_pandas(sales()), located(f"{db.url()}#sales"))
    return {
        "data": {
            "path": url,
            "table": "sales",
            "by": ["region", "product"],
            "value": "sales",
            "interval": "month",
        },
        "store": str(tmp_path / "store"),
        "forecast": {"horizon": 3, "models": ["theta"]},
        "deliver": [{"table": "forecasts", "to": f"{url}#planning.forecasts"}],
    }


def test_each_type_reads_as_psql_shows_it(db, at):
    db.run(
        "CREATE DOMAIN price AS money",
        "CREATE TYPE size AS ENUM ('S', 'L')",
        """CREATE TABLE "Kinds" AS SELECT 1.230::numeric AS a, 12345678901234567890::numeric(22, 2) AS id,
            '12.50'::price AS b, 'L'::size AS c, 'x'::char(4) AS d, ARRAY[1, 2] AS e, '{}'::json AS f,
            '2021-06-30 22:30+00'::timestamptz AS instant,
            'infinity'::date AS until, 'infinity'::timestamp AS till,
            '00000000-0000-0000-0000-000000000007'::uuid AS g, NULL::int AS h""",
        """INSERT INTO "Kinds" (a, id, instant) VALUES (987, 7, '2021-01-01 00:00+01')""",
    )
    table = read_table(at("kinds"))
    assert table.numbers("a").tolist() == [1.23, 987]
    assert table.numbers("b")[0] == 12.5
    assert table.text("id").to_pylist() == ["12345678901234567890", "7"]
    assert [table.text(name)[0].as_py() for name in "cdefh"] == ["L", "x", "{1,2}", "{}", ""]
    assert table.text("g")[0].as_py().endswith("-000000000007")
    assert table.times("instant", None).astype(str).tolist() == ["2021-07-01T00:30:00", "2021-01-01T00:00:00"]
    assert "the clock of Europe/Berlin" in " ".join(table.notices)
    for endless in ("until", "till"):
        with pytest.raises(TallycastError, match=rf'table "kinds", row 1, column "{endless}"'):
            table.times(endless, None)


def test_a_query_may_end_in_any_way_and_cannot_write(db, at):
    for query in ("SELECT 1 AS n;", "SELECT 1 AS n -- one", "WITH t AS (SELECT 1 AS n) TABLE t; -- one\n"):
        assert read_table(at(query=query)).numbers("n").tolist() == [1]
    assert len(read_table(at(query="SELECT 1 AS n WHERE false"))) == 0
    db.run("CREATE SEQUENCE tickets")
    with pytest.raises(TallycastError, match="read-only transaction"):
        read_table(at(query="SELECT nextval('tickets')"))


def test_mistakes_are_named_without_the_password(db, at, deaf_port):
    db.run("CREATE TABLE shops AS SELECT 'x' AS size")
    mistakes = {
        'Did you mean "shops"': at("shop"),
        "names no table": at(),
        'column "sizes" does not exist': at(query="SELECT sizes FROM shops"),
        "password authentication failed": located(db.url("Tr0ubadour") + "#shops"),
        "invalid URI query parameter": located(db.url() + "?colour=red#shops"),
        "Connection refused": located(Postgres(deaf_port).url() + "#shops"),
    }
    for message, url in mistakes.items():
        with pytest.raises(TallycastError, match=message) as caught:
            read_table(url)
        assert "Tr0ub" not in f"{caught.value} {caught.value.args} {url!r}"
    with pytest.raises(TallycastError, match='table "shops", row 1, column "size": "x" is not a number'):
        read_table(at("shops")).numbers("size")


def test_the_fingerprint_sees_every_change_but_that_of_order(at):
    def key(rows):
        return fingerprint(at(query=f"SELECT * FROM (VALUES {rows}) AS t (shop, units)")).key

    assert key("('a', 1), ('b', 2)") == key("('b', 2), ('a', 1)")
    tables = ["('a', 1), ('b', 2)", "('a', 2), ('b', 1)", "('a', 1), ('b', NULL)", "('a', 1), ('b', 0)"]
    tables += ["('a', 1), ('b', 2), ('c', 3), ('c', 3)", "('a', 1), ('b', 2), ('d', 4), ('d', 4)"]
    assert len(set(map(key, tables))) == len(tables)


def test_a_job_reads_the_rows_of_its_fingerprint_or_none(db, at):
    write_table(OLD, at("moving"))
    taken = fingerprint(at("moving"))
    on_a_worker = pickle.loads(pickle.dumps(taken))
    with on_a_worker.unchanged():
        assert len(read_table(at("moving"))) == 2
    db.run("DELETE FROM moving WHERE units = 1")
    with taken.unchanged():
        assert len(read_table(at("moving"))) == 2
    with on_a_worker.unchanged(), pytest.raises(TallycastError, match="changed while it was being read"):
        read_table(at("moving"))


def test_a_run_from_the_database_equals_one_from_a_file_and_is_delivered(db, config, tmp_path):
    store = tallycast.run(config, direct=True)
    sales().to_csv(tmp_path / "sales.csv", index=False)
    from_file = {"data.path": str(tmp_path / "sales.csv"), "data.table": None, "deliver": None}
    expected = tallycast.run(config, set=from_file | {"store": str(tmp_path / "other")}, direct=True)
    pd.testing.assert_frame_equal(store.export("forecasts"), expected.export("forecasts"))

    def delivered():
        return db.run("SELECT count(*), sum(actual), sum(predict) FROM planning.forecasts")[0]

    first = store.export("forecasts")
    totals = (len(first), first["actual"].sum(), first["predict"].sum())
    assert delivered() == pytest.approx(totals)
    db.run("UPDATE sales SET sales = sales + 5 WHERE ctid = '(0,1)'")
    tallycast.run(config, direct=True)
    assert delivered()[1] == pytest.approx(totals[1] + 5)

    stored = b"".join(path.read_bytes() for path in (tmp_path / "store").rglob("*") if path.is_file())
    assert b"planner:${PASSWORD}@" in stored
    assert b"Tr0ub" not in stored

    db.run("DROP TABLE planning.forecasts", "CREATE TABLE planning.forecasts AS SELECT 7 AS mine")
    with pytest.raises(TallycastError, match=r"was published.*lacks the columns.*tallycast deliver"):
        tallycast.run(config, direct=True)
    assert len(store.runs()) == 3
    assert db.run("SELECT * FROM planning.forecasts") == [(7,)]
    db.run("DROP TABLE planning.forecasts")
    assert deliver(tmp_path / "store") == [f"Delivered forecasts to {db.url('***')}#planning.forecasts."]
    assert delivered()[0] == len(first)


def test_a_connection_that_drops_in_the_middle_publishes_nothing(db, config, tmp_path):
    # Thousands of whole rows have arrived by the time that the server's process ends.
    config["data"] |= {
        "table": None,
        "query": "SELECT sales.* FROM generate_series(1, 200) AS copy, sales "
        "UNION ALL SELECT * FROM sales "
        "WHERE CASE WHEN sales >= 0 THEN pg_terminate_backend(pg_backend_pid()) END",
    }
    with pytest.raises(TallycastError, match=r"cannot be read.*connection"):
        tallycast.run(config, direct=True)
    assert not (tmp_path / "store").exists()


def test_a_delivery_keeps_views_and_follows_the_columns_of_its_own_table(db, at):
    write_table(OLD, at("Mart.own"))
    db.run('CREATE VIEW total AS SELECT sum(units) FROM "Mart".own')
    db.run('ALTER TABLE "Mart".own ADD theirs int DEFAULT 7')
    odd = 'x"; DROP TABLE t; --'
    write_table(pa.table({odd: ["it's"], "units": [5.0], "date": [date(2021, 1, 1)]}), at("mart.own"))
    assert db.run("SELECT * FROM total") == [(5,)]
    assert db.run('SELECT * FROM "Mart".own') == [(None, 5, 7, "it's", date(2021, 1, 1))]
    write_table(pa.table({"Shop": [3], "units": [1.0]}), at("mart.own"))
    assert db.run('SELECT "Shop", theirs FROM "Mart".own') == [(3, 7)]


def test_a_table_of_the_users_keeps_its_types_and_its_rows_when_a_delivery_fails(db, at):
    db.run("CREATE TABLE theirs (shop varchar(9), units numeric(5, 1) CHECK (units > 0), kept int DEFAULT 7)")
    write_table(OLD, at("theirs"))
    with pytest.raises(TallycastError, match="violates check constraint"):
        write_table(pa.table({"Shop": ["c", "d"], "units": [3.0, -1.0]}), at("theirs"))

    def damaged():
        yield from OLD.to_batches()
        raise TallycastError("A shard is damaged.")

    with pytest.raises(TallycastError, match=r"^A shard is damaged\.$"):
        write_table(pa.RecordBatchReader.from_batches(OLD.schema, damaged()), at("theirs"))
    assert db.run("SELECT * FROM theirs") == [("a", "1.0", 7), ("b", "2.0", 7)]


def test_deliveries_at_once_take_turns(db, at):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: write_table(OLD, at("raced")), range(4)))
    assert db.run("SELECT count(*) FROM raced") == [(2,)]


def test_a_delivery_that_is_killed_loses_nothing_and_can_be_repeated(db, config, tmp_path):
    tallycast.run(config, direct=True)
    db.run(
        "DELETE FROM planning.forecasts WHERE actual IS NULL",
        "CREATE FUNCTION planning.slowly() RETURNS trigger LANGUAGE plpgsql "
        "AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END'",
        "CREATE TRIGGER slowly AFTER INSERT ON planning.forecasts EXECUTE FUNCTION planning.slowly()",
    )
    count = "SELECT count(*) FROM planning.forecasts"
    before = db.run(count)
    command = [TALLYCAST, "deliver", saved(config, tmp_path / "sales.yaml")]
    with db.connect() as gate, gate.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_lock(1)::text")
        cursor.fetchall()
        with subprocess.Popen(command) as delivering:
            try:
                until(lambda: db.run("SELECT 1 FROM pg_locks WHERE NOT granted"))
                assert db.run(count) == before
            finally:
                delivering.kill()
    until(lambda: not db.run("SELECT 1 FROM pg_stat_activity WHERE application_name = 'tallycast'"))
    assert db.run(count) == before
    assert "Delivered forecasts" in subprocess.check_output(command, text=True)
    assert db.run(count) > before
