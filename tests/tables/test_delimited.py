import pytest

from tallycast.errors import TallycastError
from tallycast.tables.formats import decoding

CLEAN = "date,shop,sales\n2021-01-01,Zoë,1.5\n2021-02-01,Zoë,2\n2021-02-01,b,3\n"
ACTUAL = {"Zoë": [1.5, 2], "b": [3]}
HEADER, BODY = CLEAN.split("\n", 1)

FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows code page": CLEAN.encode("cp1252"),
    "accents apart": CLEAN.replace("ë", "e\u0308", 1),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "sep line": "sep=~\r\n" + CLEAN.replace(",", "~"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "Mac line ends": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r", 1).replace("2\n", "2\r\n"),
    "no last line end": CLEAN.strip(),
    "Ctrl-Z": CLEAN + "\x1a",
    "titles": "Sales, by shop\nRun on,2021-03-04,by planning\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "empty columns": "".join(f",{line.replace(',', ',,', 1)},\n" for line in CLEAN.splitlines()),
    "delimiter after rows only": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "header in capitals": CLEAN.replace(HEADER, " DATE ,Shop\u00a0, SALES"),
    "spaces and quotes": CLEAN.replace(",Zoë,", ', "Zoë", ').replace(",b", ",b "),
    "units row": f"{HEADER}\n,,EUR\n{BODY}",
    "repeated header": CLEAN.replace("2\n", f"2\n{HEADER}\n"),
    "footer": CLEAN + "Total,6.5\n\n(3 rows affected)\n",
    "line break in an unused cell": CLEAN.replace("sales", "sales,note").replace("1.5", '1.5,"a,\nb"'),
}


@pytest.fixture(params=["one block", "many blocks"])
def blocks(request, monkeypatch):
    if request.param == "many blocks":
        monkeypatch.setattr(decoding, "FIRST_BLOCK_BYTES", 101)
        monkeypatch.setattr(decoding, "BLOCK_BYTES", 7)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.usefixtures("blocks")
def test_each_form_of_text_file_reads_like_the_clean_one(read, form):
    result = read(FORMS[form])
    assert (result.actual, result.profile.rows) == (ACTUAL, 3)


def test_a_clean_file_needs_no_guess_and_each_guess_is_told(read):
    assert read(CLEAN).notices == ""
    notices = read(("Report\n" + CLEAN.replace(",", ";").replace(".", ",")).encode("cp1252")).notices
    for guess in ("cp1252", "semicolons", "1 title row", "decimal comma"):
        assert guess in notices


@pytest.mark.parametrize(
    ("name", "encoding"), [("Москва", "cp1251"), ("東京都", "cp932"), ("Wrocław", "cp1250")]
)
def test_a_code_page_that_is_not_western_must_be_named(read, name, encoding):
    content = CLEAN.replace("Zoë", name).encode(encoding)
    with pytest.raises(TallycastError, match=r"line 2.*data\.encoding"):
        read(content)
    assert read(content, encoding=encoding).actual[name] == [1.5, 2]


def test_a_stray_byte_in_utf8_is_not_taken_for_a_code_page(read):
    with pytest.raises(TallycastError, match=r"line 5.*is not UTF-8"):
        read(CLEAN.encode() + b"2021-03-01,Zo\xeb,1\n")


@pytest.mark.usefixtures("blocks")
def test_lines_are_counted_through_titles_empty_lines_and_line_breaks(read):
    rows = "2021-01-01,a,1\n" * 9 + '\n2021-01-01,"b\r\nc",1\n2021-01-01,a,1\n2021-02-01,a,x\n'
    with pytest.raises(TallycastError, match='line 17, column "sales"'):
        read(f"Title\n\n{HEADER}\n{rows}")


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ("2021-03-01,a,1,234\n", "line 5: the row has 4 cells, and the header 3. Put quotes"),
        ("2021-03-01,12\n", "line 5: the row has 2 cells.*Add the cells"),
        ("2021-03-01,Zo", "line 5.*cut short"),
        ('2021-03-01,"a,1\n2021-04-01,a,1\n', "line 5: a quote"),
        ('2021-03-01,"a,1\n2021-04-01,"b,1\n', "line 5: a quote"),
    ],
)
def test_a_broken_row_is_refused(read, tail, message):
    with pytest.raises(TallycastError, match=message):
        read(CLEAN + tail)


def test_a_stray_quote_in_an_unused_column_swallows_no_rows(read):
    with pytest.raises(TallycastError, match="line 2: a quote"):
        read('date,shop,sales,note\n2021-01-01,a,1,"late\n2021-02-01,a,2,ok\n')


def test_an_inch_mark_is_plain_text(read):
    assert read(CLEAN.replace(",b,", ',12" pipe,')).actual['12" pipe'] == [3]


def test_another_delimiter_can_be_named(read):
    with pytest.raises(TallycastError, match=r"Set data\.delimiter"):
        read(CLEAN.replace(",", "~"))
    assert read(CLEAN.replace(",", "~"), delimiter="~").actual == ACTUAL


def test_two_columns_of_one_name_are_refused(read):
    with pytest.raises(TallycastError, match='line 1: columns 3 and 4 are both named "sales"'):
        read("date,shop,sales,sales\n2021-01-01,a,1,2\n")


def test_too_many_columns_are_refused(read):
    with pytest.raises(TallycastError, match="20,004 columns, and the limit is 20,000"):
        read(HEADER + "".join(f",c{i}" for i in range(20_001)) + "\n")


def test_a_long_cell_is_read_and_a_line_past_the_limit_is_named(read, monkeypatch):
    text = f"date,shop,sales,note\n2021-01-01,a,1,x\n2021-02-01,a,2,{'x' * 200_000}\n2021-03-01,a,3\n"
    assert read(text).actual == {"a": [1, 2, 3]}
    monkeypatch.setattr(decoding, "LONGEST_LINE", 100_000)
    for block in (1 << 20, 1_000):
        monkeypatch.setattr(decoding, "FIRST_BLOCK_BYTES", block)
        monkeypatch.setattr(decoding, "BLOCK_BYTES", block)
        with pytest.raises(TallycastError, match="line 3: the line is longer than"):
            read(text)


METADATA = "Unit,,Tonnes\nBase 2015=100,,No\nFirst month,,1\nReleased,,2021-04-09\n\n"


def test_metadata_under_the_header_is_left_out_and_told(read):
    result = read(f"{HEADER}\n{METADATA}{BODY}")
    assert result.actual == ACTUAL
    assert '4 metadata rows under the header, from "Unit" on' in result.notices
    with pytest.raises(TallycastError, match='line 10, column "sales"'):
        read(f"{HEADER}\n{METADATA}{BODY}2021-03-01,b,x\n")
    assert read("shop,2021-01,2021-02\n,€,€\nID,A1,B2\na,EUR 1,EUR 2\n", layout="wide").actual == {
        "a": [1, 2]
    }


@pytest.mark.parametrize("date", ["", "NA", "null", "2021-13-01"])
def test_a_row_of_data_without_a_date_is_no_metadata(read, date):
    with pytest.raises(TallycastError, match="line 7"):
        read(f"{HEADER}\n{METADATA}{date},b,5\n{BODY}")


@pytest.mark.parametrize("header", ["Report,,,,\n,,,Jan-21,Feb-21\n,,,,", "column 1,,,Jan-21,Feb-21"])
def test_keys_without_a_header_are_named_by_their_place(read, header):
    text = f"{header}\nNorth,A1,Ash,1,2\nNorth,A2,Elm,3,4\n"
    result = read(text, layout="wide", by=["column 1", "column 2"])
    assert result.actual == {("North", "A1"): [1, 2], ("North", "A2"): [3, 4]}


def test_a_row_of_groups_above_the_header_is_a_title(read):
    text = ",,Actual,Plan\nregion,shop,2021,2022\nN,a,1,2\n"
    assert read(text, layout="wide", interval="year", by=["region", "shop"]).actual == {("N", "a"): [1, 2]}
