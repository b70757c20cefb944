import pytest

from feeds.errors import InputError
from feeds.text.table import Table, clean


def table(text):
    return Table(text.splitlines(keepends=True), "f.csv", lambda keys: "symbol" in keys and "time" in keys, "a Symbol")


def rows(text):
    return [(line, [clean(cell) for cell in cells]) for line, cells in table(text).rows()]


@pytest.mark.parametrize("separator", ",;\t|")
def test_titles_comments_empty_rows_and_repeated_headers_are_passed_over(separator):
    text = "Trades of Monday\n\n SYMBOL , Time\nA,1\n,\n# checked\n SYMBOL , Time\nB,2\n".replace(",", separator)
    assert rows(text) == [(4, ["A", "1"]), (8, ["B", "2"])]


def test_a_separator_hint_is_obeyed():
    assert rows("sep=~\nsymbol~time\nA~1,5\n") == [(3, ["A", "1,5"])]


def test_a_row_keeps_its_first_line_when_cells_span_lines():
    assert rows('symbol,time,note\nA,1,"one, two\nthree, four"\nB,2\n') == [
        (2, ["A", "1", "one, two\nthree, four"]),
        (4, ["B", "2", ""]),
    ]


@pytest.mark.parametrize("rest", ['A,1,"open\nB,2,x\n', 'A,1,"open\nB,2,"x"\nC,3,y\n', 'A,"1,x\nB,"2",y\n'])
def test_a_stray_quote_does_not_swallow_rows(rest):
    with pytest.raises(InputError, match=r"line 2: the quote .* is not closed"):
        rows("symbol,time,note\n" + rest)


def test_a_row_whose_cells_have_shifted_is_not_read():
    with pytest.raises(InputError, match="line 3: 4 cells in 3 columns"):
        rows("name,symbol,time\nAcme,A,1,,\nAcme, Inc,B,2\n")


def test_joined_files_with_other_columns_are_refused():
    with pytest.raises(InputError, match="line 3: a second header"):
        rows("symbol,time\nA,1\ntime,symbol\n2,B\n")


def test_a_name_used_twice_is_refused_only_if_it_is_wanted():
    found = table("symbol,time,Time,x,x\n")
    assert found.column("ticker", "symbol") == 0
    with pytest.raises(InputError, match='two columns are named "time"'):
        found.column("time")


@pytest.mark.parametrize("cell", [" AB ", "\xa0AB\u200b", '="AB"', "'AB", "'AB'", "\uff21\uff22"])
def test_clean(cell):
    assert clean(cell) == "AB"


@pytest.mark.parametrize(("text", "why"), [("\n", "is empty"), ("<html>", "web page"), ("a,b\n", "no header with a")])
def test_a_file_with_no_header_says_what_it_is(text, why):
    with pytest.raises(InputError, match=why):
        table(text)
