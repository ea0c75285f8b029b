import pytest
from samples import command

from tallycast.cli.checking import checked
from tallycast.errors import TallycastError
from tallycast.settings.load import load_settings

CONFIG = """\
data: {path: sales.csv, by: shop, attributes: lead, value: sales, interval: Monthly}
store: store
forecast: {horizon: 2}
"""


@pytest.fixture
def config(tmp_path):
    rows = "date;shop;lead;sales\n01/01/2021;[a];6;1.200,5\n01/03/2021;[a];6;0\n"
    rows += "01/02/2021;b;3;\n01/03/2021;b;3;4\n"
    (tmp_path / "sales.csv").write_text(rows)
    (tmp_path / "config.yaml").write_text(CONFIG)
    return tmp_path / "config.yaml"


def test_check_says_what_was_read_and_stores_nothing(config):
    done = command("check", config)
    assert (done.returncode, done.stderr) == (0, "")
    said = " ".join(done.stdout.split())
    for fact in (
        "Series 2 Keys shop (text) Attributes lead (number)",
        "Span 2021-01-01 to 2021-03-01 (3 months) Lead 2021-04-01 to 2021-05-01 (2 months)",
        "Total 1,204.5 Gaps 1 of 5 values (20.0%) have no row, and count as zero",
        "Zeros 2 of 5 values (40.0%) Missing 1 of 5",
        "semicolons",
        "were read day first",
        "decimal comma",
    ):
        assert fact in said
    assert not (config.parent / "store").exists()


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("data.value=sale", 'Did you mean "sales"'),
        ("aggregates=[{name: x, where: lead > 9}]", 'Aggregate "x"'),
        ("hierarchy={method: mint, levels: [[shopp]]}", 'Did you mean "shop"'),
        ("evaluate={holdout: 5, select: 5}", "but the data has 3"),
    ],
)
def test_check_refuses_what_a_run_would(config, override, message):
    with pytest.raises(TallycastError, match=message):
        checked(load_settings(config, [override]))
