import pytest

from tallycast import TallycastError
from tallycast.aggregate import guard


@pytest.mark.parametrize(
    ("where", "count"),
    [
        ("REGION = 'North' -- a comment", 4),
        ("price BETWEEN 10 AND 30 OR lower(product) LIKE 'p1_'", 4),
        ("region NOT IN ('North', 'a;b') AND price % 20 = 5", 4),
        ("(region, price) = ('North', 5)", 1),
        ("""CASE WHEN "region" = 'West' THEN price > 100 ELSE false END""", 1),
        ("product ILIKE 'p0%' AND region IS NOT NULL AND CAST(price AS VARCHAR) <> '5'", 9),
    ],
)
def test_ordinary_conditions_pass(store, where, count):
    assert store.query(where)["series"].max() == count


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("regoin = 'North'", 'Did you mean "region"'),
        ("region = North", "single quotes"),
        ("region = ", "not valid SQL"),
        ("", "not valid SQL"),
        ("region = 'north'", "matches no series"),
        ("region > 5", "cannot be applied"),
        ("true; SELECT 1", "more than a condition"),
        ("true;", "not valid SQL"),
        ("true UNION SELECT 1", "more than a condition"),
        ("true GROUP BY region", "more than a condition"),
        ("true LIMIT 1", "not valid SQL"),
        ("true) OR (true", "not valid SQL"),
        ("true ORDER BY 1 LIMIT 1 /*", "not valid SQL"),
        ("random() < 0.5", "may not use"),
        ("length(repeat(region, 2000000000)) > 0", "may not use"),
        ("price > $1", "parameter"),
        ("__series = 0", "no key or attribute"),
        ("region = 'a\0'", "not text"),
        pytest.param("price = 1 OR " * 10_000 + "true", "characters long", id="long"),
        pytest.param("NOT " * 5_000 + "true", "The filter", id="deep"),
    ],
)
def test_a_bad_filter_is_explained(store, where, message):
    with pytest.raises(TallycastError, match=message):
        store.query(where)


def test_a_filter_neither_reads_nor_writes_a_file(store, tmp_path):
    (tmp_path / "in.csv").write_text("region\nNorth\n")
    with pytest.raises(TallycastError, match="holds a subquery"):
        store.query(f"region IN (SELECT region FROM read_csv('{tmp_path}/in.csv'))")
    with pytest.raises(TallycastError, match="more than a condition"):
        store.query(f"true; COPY (SELECT 1) TO '{tmp_path}/out.csv'; SELECT 1")
    assert not (tmp_path / "out.csv").exists()


def test_the_sandbox_reaches_no_file_even_without_the_check(tmp_path):
    (tmp_path / "in.csv").write_text("a\n1\n")
    with pytest.raises(TallycastError, match="disabled"), guard.sandbox("test") as cursor:
        cursor.execute(f"SELECT * FROM read_csv('{tmp_path}/in.csv')")


def test_the_sandbox_stops_work_that_takes_too_long(monkeypatch):
    monkeypatch.setattr(guard, "MOST_SECONDS", 0.1)
    with pytest.raises(TallycastError, match="Simplify"), guard.sandbox("test") as cursor:
        cursor.execute("SELECT sum(hash(range)) FROM range(20_000_000_000)").fetchall()


def test_an_unknown_group_column_suggests_the_nearest(store):
    with pytest.raises(TallycastError, match='Did you mean "price"'):
        store.query(by="prise")
