"""Reads from and delivers to a server that speaks S3's protocol."""

import gzip
import io
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pytest
from samples import sales
from tables.sas import sas_bytes
from tables.servers import s3_server

import tallycast
from tallycast.core.location import located
from tallycast.errors import TallycastError
from tallycast.tables.fingerprints import fingerprint
from tallycast.tables.formats import s3
from tallycast.tables.output import write_table
from tallycast.tables.side_table import read_table

pytest.importorskip("moto", reason="moto[server] is not installed")
pytestmark = pytest.mark.slow

FRAME = pd.DataFrame({"shop": ["a", "b"], "units": [1.5, 2]})


@pytest.fixture(scope="module")
def client():
    import boto3

    with s3_server() as variables, pytest.MonkeyPatch.context() as patch:
        patch.delenv("AWS_PROFILE", raising=False)
        for name, value in variables.items():
            patch.setenv(name, value)
        client = boto3.client("s3", "us-east-1", endpoint_url=variables["AWS_ENDPOINT_URL"])
        client.create_bucket(Bucket="plans")
        yield client


@pytest.fixture(autouse=True)
def put(client):
    return lambda key, content: client.put_object(Bucket="plans", Key=key, Body=content)


def test_every_kind_of_file_is_read_through_a_glob(put):
    book = io.BytesIO()
    FRAME.to_excel(book, index=False, sheet_name="EU")
    text = FRAME.to_csv(index=False).encode()
    sas = sas_bytes({"shop": "", "units": ""}, [(b"a", 1.5), (b"b", 2.0)])
    files = {
        "a.csv": text,
        "b.csv.gz": gzip.compress(text),
        "c.parquet": FRAME.to_parquet(),
        "d.sas7bdat": sas,
    }
    for name, content in (files | {"e.xlsx": book.getvalue(), "_SUCCESS": b"", "y=1/f.csv": text}).items():
        put(f"kinds/{name}", content)
    for pattern, count in {"*": 5, "**/*.csv": 2, "y=*/?.csv": 1, "e.xlsx#EU": 1}.items():
        assert (
            read_table(located(f"s3://plans/kinds/{pattern}")).numbers("units").tolist() == [1.5, 2] * count
        )


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("plans/bad/sales.csv", r'sales\.csv, line 3, column "units": "x" is not a number'),
        ("plans/bad/sale.csv", r'No object matches s3://plans/bad/sale\.csv\. Did you mean "sales\.csv"'),
        ("plans/bad", "is a folder"),
        ("plans", "names no object"),
        ("absent/sales.csv", "No object matches"),
        ("key:s3cr/et@plans/bad/sales.csv?regio=x", r'^s3://key:\*\*\*@plans.*Did you mean "region"'),
    ],
)
def test_mistakes_are_named(put, path, message):
    put("bad/sales.csv", b"units\n1\nx\n")
    with pytest.raises(TallycastError, match=message):
        read_table(located(f"s3://{path}")).numbers("units")


def test_a_server_that_does_not_answer_is_no_damaged_file(deaf_port):
    url = f"s3://plans/sales.csv?endpoint_override=http://127.0.0.1:{deaf_port}"
    with pytest.raises(TallycastError, match="cannot be read: NETWORK_CONNECTION"):
        read_table(located(url))


def test_the_fingerprint_sees_a_change_of_the_same_size_in_the_same_second(put):
    url = located("s3://plans/moving/*.csv")
    put("moving/a.csv", b"units\n1\n")
    first = fingerprint(url)
    put("moving/a.csv", b"units\n1\n")
    assert fingerprint(url).key == first.key
    with pytest.raises(TallycastError, match="changed while it was being read"), first.unchanged():
        put("moving/a.csv", b"units\n2\n")
    assert fingerprint(url).key != first.key


def test_an_upload_that_breaks_off_leaves_the_old_object(client, put, monkeypatch):
    def half(content, upload, _):
        upload.write(content.read(3))
        raise KeyboardInterrupt

    put("out/t.csv", b"old")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(s3.shutil, "copyfileobj", half)
        write_table(pa.table({"units": [1]}), located("s3://plans/out/t.csv"))
    assert client.get_object(Bucket="plans", Key="out/t.csv")["Body"].read() == b"old"
    # The command line makes a Path of its --out.
    write_table(pa.table({"units": [1]}), Path("s3://plans/out/t.csv"))
    assert client.get_object(Bucket="plans", Key="out/t.csv")["Body"].read() == b"units\n1\n"
    keys = [entry["Key"] for entry in client.list_objects_v2(Bucket="plans", Prefix="out/")["Contents"]]
    assert [key for key in keys if key != "out/"] == ["out/t.csv"]


def test_a_run_reads_objects_and_delivers_past_a_failure(client, put, tmp_path):
    put("in/sales.parquet", sales().to_parquet())
    put("in/regions.csv", b"region,boss\nNorth,Ann\nSouth,Bo\n")
    data = {
        "path": "s3://plans/in/*.parquet",
        "lookups": "s3://plans/in/regions.csv",
        "by": ["region", "product"],
    }
    config = {
        "data": data | {"value": "sales", "interval": "month"},
        "store": tmp_path / "store",
        "forecast": {"horizon": 3, "models": ["theta"]},
        "deliver": [
            {"table": "series", "to": "s3://absent/series.csv"},
            {"table": "series", "to": "s3://plans/done/series.parquet"},
            {"table": "lead_demand", "over": 2, "to": tmp_path / "demand.csv"},
        ],
    }
    with pytest.raises(
        TallycastError, match=r"was published, but a delivery failed.*s3://absent/series\.csv"
    ):
        tallycast.run(config, direct=True)
    store = tallycast.Store(tmp_path / "store")
    body = client.get_object(Bucket="plans", Key="done/series.parquet")["Body"].read()
    pd.testing.assert_frame_equal(pd.read_parquet(io.BytesIO(body)), store.export("series"))
    assert "Ann" in set(store.export("series")["boss"])
    assert set(pd.read_csv(tmp_path / "demand.csv")["periods"]) == {2}
