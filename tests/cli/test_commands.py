import io

import pandas as pd
import pytest
from samples import command, config_for, sales, saved


def test_a_piped_query_is_exact_csv(store, sales_folder):
    result = command(
        "query", sales_folder / "store", "--where", "price > 20", "--by", "region", "--level", 80
    )
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.startswith("region,date,actual,predict,std,lower,upper,error,direct_predict,")
    piped = pd.read_csv(io.StringIO(result.stdout))
    expected = store.query("price > 20", by="region", level=80)
    assert piped["date"].iloc[0] == "2019-02-01"
    assert piped["upper"].tolist() == expected["upper"].tolist()


@pytest.mark.slow
def test_a_query_draws_its_plot_beside_its_table(sales_folder, tmp_path):
    result = command(
        "query", sales_folder / "store", "--where", "price > 20", "--plot", tmp_path / "plot.svg"
    )
    assert result.stdout.startswith("date,actual,")
    assert "Total of price &gt; 20" in (tmp_path / "plot.svg").read_text(encoding="utf-8")


def test_export_writes_the_file_that_out_names(store, sales_folder, tmp_path):
    assert (
        command("export", sales_folder / "store", "series", "--out", tmp_path / "s.parquet").returncode == 0
    )
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "s.parquet"), store.export("series"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["query", "store", "--variance", "summ"], 'Did you mean "sum"'),
        (["query", "store", "--where", "region = 'East'"], "matches no series"),
        (["query", "store", "--out", "rows.doc"], ".csv, .parquet or .xlsx"),
        (["query", "store", "--level", "0.9"], "in percent, as 90"),
        (["query", "nowhere"], "holds no published run"),
        (["export", "store", "forecast"], 'Did you mean "forecasts"'),
        (["run", "--set", "forecast.horizn=3"], "horizon"),
    ],
)
def test_a_mistake_gets_status_2_and_one_message(sales_folder, arguments, message):
    result = command(*arguments, cwd=sales_folder)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1


@pytest.mark.slow
def test_a_run_starts_and_stops_its_own_prefect_server_quietly(tmp_path):
    config = saved(config_for(sales(3), tmp_path, aggregates=[{"name": "all"}]), tmp_path / "sales.yaml")
    result = command(
        "run", config, cwd=tmp_path, PREFECT_HOME=str(tmp_path / "never used"), PREFECT_API_URL=""
    )
    assert result.returncode == 0, result.stderr
    assert "temporary Prefect server" in result.stderr
    assert all(line.startswith("✓") for line in result.stderr.splitlines())
    assert "Try next: tallycast query store" in result.stdout
