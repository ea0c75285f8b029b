import io

import pandas as pd
import pytest
from explorer.awkward import IDS
from samples import sales, store_for


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"where": "price > 30", "by": ["region", "product"], "interval": "quarter"},
        {"statistic": "average", "variance": "proportional", "limits": "shift", "level": 80},
        {"statistic": "median", "by": "region"},
    ],
)
def test_rows_are_those_of_a_query(client, store, options):
    rows = pd.DataFrame(client.get("/api/query", params=options).json())
    expected = store.query(**options)
    assert list(rows["date"]) == list(expected["date"].dt.strftime("%Y-%m-%d"))
    pd.testing.assert_frame_equal(rows.drop(columns="date"), expected.drop(columns="date"), check_dtype=False)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("where=regoin='North'", 'Did you mean "region"?'),
        ("where=region='Nowhere'", "matches no series"),
        ("where=true; SELECT 1", "Write one condition"),
        ("where=price IN (SELECT 1)", "subquery"),
        ("by=colour", "no key or attribute"),
        ("interval=day", "finer than the data's"),
        ("level=100", "level"),
        ("level=80&level=90", "given 2 times"),
        ("statistc=total", 'Did you mean "statistic"?'),
        ("run=1999", 'holds no run "1999"'),
        ("series=picks.csv", "names a file"),
        ("out=rows.csv", "names a file"),
    ],
)
def test_a_mistake_gets_status_400_and_its_message(client, query, message):
    response = client.get(f"/api/query?{query}")
    assert response.status_code == 400
    assert message in response.json()["detail"]


def test_long_ids_keep_every_digit(client_of, awkward_folder):
    rows = client_of(awkward_folder).get("/api/query?by=actual").json()
    assert {int(row["actual_key"]) for row in rows} == set(IDS)


@pytest.mark.filterwarnings("ignore:Published although a check failed")
def test_it_answers_from_the_latest_run_unless_another_is_named(client_of, tmp_path):
    store_for(sales(2), tmp_path)
    client = client_of(tmp_path)
    before, first = client.get("/api/query").json(), client.get("/api/runs").json()["published"]
    store_for(sales(3), tmp_path)
    assert client.get("/api/query").json()[-1]["series"] == 3
    assert client.get("/api/query", params={"run": first}).json() == before


def test_a_download_holds_no_formula(client_of, awkward_folder):
    response = client_of(awkward_folder).get("/api/download.csv", params={"by": 'shop "a.b"'})
    assert "'=1+1" in set(pd.read_csv(io.BytesIO(response.content)).iloc[:, 0])
