import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import command

MONTHS = """part,month,actual,units,lower,note
007,2021-01-31,2,1,0.5,first
007,2021-02-28,5,2,1.5,
007,2021-03-31,,3,2.5,"a, b"
9,2021-01-31,1,1,0,
9,2021-02-28,1,1,0,
9,2021-03-31,1,1,0,
"""
QUARTERS = "part,month,units\n007,2021-01-01,12\n9,2021-01-01,-3\n"


@pytest.fixture
def benchmark(tmp_path, monkeypatch):
    """Runs the command on the two tables, and gives its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "months.csv").write_text(MONTHS)
    (tmp_path / "quarters.csv").write_text(QUARTERS)

    def run(options):
        common = (
            "months.csv quarters.csv --interval month --bench-interval quarter --time month --value units"
        )
        done = command("benchmark", *common.split(), *options.split())
        return done.returncode, done.stdout, done.stderr

    return run


def test_prints_the_indicators_columns_reconciled(benchmark):
    status, out, err = benchmark("--by part --rho 0 --lambda 0")
    assert (status, err) == (0, "Reconciled 2 series to 2 benchmarks: all met.\n")
    assert out.splitlines()[:4] == [
        "part,month,actual,units,lower,note,base,flags",
        "007,2021-01-31,2,3,2.5,first,1,",
        "007,2021-02-28,5,4,3.5,,2,",
        '007,2021-03-31,,5,4.5,"a, b",3,',
    ]


def test_a_window_that_cannot_be_met_is_flagged_and_counted(benchmark):
    status, out, err = benchmark("--by part --sign nonnegative")
    assert status == 0
    assert pd.read_csv(io.StringIO(out))["flags"].fillna("").tolist() == [""] * 3 + ["unmet"] * 3
    assert 'The first is 2021-01-01 of part = "9".' in err
    assert "1 met, 1 unmet." in err


def test_writes_the_result_and_its_statistics_to_files(benchmark):
    assert benchmark("--by part --rho 0 --lambda 0,0.5 --out out.parquet --statistics fit.csv")[:2] == (0, "")
    assert_allclose(pd.read_parquet("out.parquet").units, [2, 4, 6, -1, -1, -1])
    fit = pd.read_csv("fit.csv", dtype={"part": str}).set_index("part")
    assert fit.shape == (2, 55)
    assert_allclose(fit.loc["007", ["NOBS", "NMISSA", "TSS", "SSE"]], [3, 1, 29, 1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "months.csv, line 5: duplicate date. The month 2021-01-01 is also at months.csv, line 2."),
        ("--by part --rho -0.1", "rho is"),
        ("--by part --statistics fit.doc", "fit.doc"),
    ],
)
def test_a_mistake_exits_with_status_2_and_prints_no_table(benchmark, options, message):
    status, out, err = benchmark(options)
    assert (status, out) == (2, "")
    assert message in err
