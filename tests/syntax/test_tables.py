"""Tables as people save them: each gives what the clean one does, or says why it cannot."""

import itertools

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import compartc
from compartc import CompartcWarning, ModelError
from compartc.syntax.tables import read_series, read_values

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "day,index\n0,1\n7,0.85\n14,-0.5\n32,1250.5\n"
SERIES = [0, 7, 14, 32], [1, 0.85, -0.5, 1250.5]
VALUES = {"beta": 0.35, "gamma[2]": 0.125, "µ": 12500}


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def dated(*dates):
    return "day;index\n" + "".join(f"{d};{v}\n" for d, v in zip(dates, SERIES[1], strict=True))


def refusal(read, *arguments):
    with pytest.raises(ModelError) as caught:
        read(*arguments)
    assert caught.value.code == "E007"
    return str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(saved, encoding, end):
    path = saved(CLEAN.replace("index", "mobilité").replace("\n", end), encoding=encoding)
    assert read_series(path, "day", "mobilité") == SERIES
    path = saved(end.join(["beta,0.35", "gamma[2],0.125", "µ,12500"]), encoding=encoding)
    assert read_values(path) == VALUES


@pytest.mark.parametrize(
    "text",
    [
        "day;index\n0;1\n7;0,85\n14;-0,5\n32;1.250,5\n",
        "sep=;\nday;index\n0;1\n7;0.85\n14;−0.5\n32;1 250.5\n",
        'day,index\n0,100%\n7,85%\n14,-5e-1\n32,"1,250.50"\n',
        'day,index\n0,"1,0"\n7,"0,85"\n14,"-0,5"\n32,"1250,5"\n',
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " | "),
        "# " + CLEAN.replace(",", "   "),
        "Mobility, by week\n\n# checked\n" + CLEAN.replace("\n7", "\n,\n\n7") + "\nSource: 2020\n",
        CLEAN.replace("day,index", " Day , INDEX ,\n(d),(share)"),
        CLEAN.replace("\n14", "\nday,index\n14"),
        '#,index,note,day\n1,1250.5,"two\nlines",32\n2,-0.5,,14\n3,0.85,,7\n4,1,,0\n5,1,,0\n',
        dated("2020-03-01", "2020-03-08", "2020-03-15", "2020-04-02"),
        dated("2020/3/1", "2020/3/8", "2020/3/15", "2020/4/2"),
        dated("01/03/2020", "08/03/2020", "15/03/2020", "02/04/2020"),
        dated("3/1/20", "3/8/20", "3/15/20", "4/2/20"),
        dated("01.03.2021", "08.03.2021", "15.03.2021", "02.04.2021"),
        dated("20200301", "20200308", "20200315", "20200402"),
        dated("01-Mar-20", "8 March 2020", "March 15, 2020", "Thu, 2 Apr 2020"),
        dated("2020-03-01T00:00Z", "2020-03-08 01:00+01:00", "2020-03-15", "2020-04-02 00:00:00"),
        dated("20200301.0", "20200308.0", "20200315.0", "20200402.0"),
        '"day" "n" "index"\n"1" 0 NA 1\n"2" 7 3 0.85\n"5" 14 0 -0.5\n"6" 32 NA 1250.5\n',
        '"day","index"\n"1",0,1\n"2",7,0.85\n"3",14,-0.5\n"4",32,1250.5\n',
        "day\tindex\n1\t0\t1\n2\t7\t0.85\n3\t14\t-0.5\n4\t32\t1250.5\n",
        '"","day","index"\n"1",0,1\n"2",7,0.85\n"3",14,-0.5\n"4",32,1250.5\n',
        ",day,index\n0,0,1.0\n1,7,0.85\n2,14,-0.5\n3,32,1250.5\n",
        dated("2020-W09-7", "2020-W10-7", "2020-W11-7", "2020-W14-4"),
    ],
)
def test_a_series_reads_as_the_clean_one(saved, text):
    assert read_series(saved(text), "day", "index") == SERIES


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("day,index\n03/04/2020,1\n04/04/2020,2\n", "may be 3 April 2020 or 4 March 2020"),
        ("day,index\n20/03/15,1\n20/03/16,2\n", "the year may be first or last"),
        ("day,index\n2020-03-01,1\n2020-13-02,2\n", "line 3: `2020-13-02`"),
        ("day,index\n13/03/2020,1\n03/14/2020,2\n", "year-month-day"),
        ("day,index\n28-Feb,1\n1-Mar,2\n", "year-month-day"),
        ("day;index\n0;1.250\n1;987\n", "write `1250` or `1.2500`"),
        ('day,index\n0,"1,250"\n1,987\n', "decimals or thousands"),
        ("day;index\n0;1.5\n1;2,5\n", "line 3: `2,5` has another decimal mark than line 2"),
        ("day,index\n0,1,5\n1,2,5\n", "line 2: this row has more cells"),
        ("day,index\n1,1,5\n2,2,5\n", "line 2: this row has more cells"),
        ('"day","index"\n"2020-03-01",1,5\n', "line 2: this row has more cells"),
        ("day,index\n20200301,1\n20200302,1\n20201303,2\n", "line 4: `20201303`"),
        ("day,index\n0,1\n0,2\n", "line 3: the time `0` has another value on line 2"),
        ('day,index,note\n0,1,"a\nb"\n\n1,high,\n', "line 5: `high` is not a number"),
        ("day,index\n#REF!,1\n1,2\n", "line 2: `#REF!` is not a time"),
        ("day,index\n0,1\n,2\n3,4\n", "line 3: an empty cell"),
        ("day,index\n0,inf\n", "not a number"),
        ("day,index\n1e999,1\n", "too large"),
        ("day,indx\n0,1\n", "did you mean `indx`?"),
        ("day,index,index\n0,1,2\n", "two columns"),
        ('day,index\n0,"1\n1,2\n', "a quote is never closed"),
        ("day,index\n", "no values"),
        ("0,1\n1,2\n", "start it with the row `day,index`"),
        ("", "no header"),
    ],
)
def test_a_doubtful_series_is_refused_with_the_cause(saved, text, advice):
    assert advice in refusal(read_series, saved(text), "day", "index")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (CLEAN.replace("\n14", "\n10,NA\n14"), "first on line 4"),
        (CLEAN + "Total,1251.85\n", "`Total` is no time"),
        (dated(43891, 43898, 43905, 43923), "spreadsheet's dates"),
        (CLEAN.replace("day", ""), "taken from its first"),
    ],
)
def test_a_guess_is_never_silent(saved, text, warning):
    with pytest.warns(CompartcWarning, match=warning):
        assert read_series(saved(text), "day", "index") == SERIES


@pytest.mark.parametrize(
    ("file", "text"),
    [("v.csv", "beta,1\nmu,n/a\n"), ("v.json", '{"mu": "N/A"}'), ("v.toml", 'mu = "n/a"')],
)
def test_a_missing_value_is_not_silently_a_formula(tmp_path, file, text):
    (tmp_path / file).write_text(text)
    with pytest.warns(CompartcWarning, match="gives `mu` as `.*`, which is read as a division"):
        read_values(tmp_path / file)


def test_other_cells_settle_a_doubtful_mark(saved):
    path = saved("day;index;share\n0;1.250;0,5\n1;987;0,25\n")
    assert read_series(path, "day", "index")[1] == [1250, 987]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("v.csv", "Name;Value\nbeta;0,35\ngamma[2];0,125\nµ;12.500\n"),
        ("v.csv", 'Table 2: values\n\nbeta,0.35,per day\n,\ngamma[2],12.5%\nµ,"12,500"\n'),
        ("v.csv", "note,value,parameter\nx,0.35,beta\n,0.125,gamma[2]\n,12500,µ\nSource: a, b\n"),
        ("v.csv", "beta,gamma[2],µ\n0.35,0.125,12500\n"),
        ("v.csv", ",0\nbeta,0.35\ngamma[2],0.125\nµ,12500.0\n"),
        ("v.csv", "parameter,0\nbeta,0.35\ngamma[2],0.125\nµ,12500.0\n"),
        ("v.csv", ",fitted\nbeta,0.35\ngamma[2],0.125\nµ,12500.0\n"),
        ("v.csv", ",name,value\n0,beta,0.35\n1,gamma[2],0.125\n2,µ,12500.0\n"),
        ("v.csv", ",beta,gamma[2],µ\n0,0.35,0.125,12500\n"),
        ("v.csv", '"","x"\n"beta",0.35\n"gamma[2]",0.125\n"µ",12500\n'),
        ("v.txt", '"x"\n"beta" 0.35\n"gamma[2]" 0.125\n"µ" 12500\n'),
        ("v.txt", "x\nbeta 0.35\ngamma[2] 0.125\nµ 12500\n"),
        ("v.txt", '"name" "value"\n"1" "beta" 0.35\n"2" "gamma[2]" 0.125\n"3" "µ" 12500\n'),
        ("v.txt", '"beta" "gamma[2]" "µ"\n"1" 0.35 0.125 12500\n'),
        ("v.csv", "name,symbol,value\nContact rate,beta,0.35\nExit,gamma[2],.125\n,µ,12500\n"),
        ("v.txt", "# fitted\nbeta\t0.35\ngamma[2]\t0.125\nµ\t1.25e4\n"),
        ("v.TOML", "[parameters]\nbeta = 0.35\ngamma[2] = '0.125'\n[initial]\nµ = 12_500\n"),
        ("v.json", '// fitted\n{"beta": 0.35, "gamma[2]": "0.125", "µ": 12500,}'),
    ],
)
def test_values_read_as_the_clean_ones(saved, name, text):
    assert read_values(saved(text, name)) == VALUES


@pytest.mark.parametrize("delimiter", ",;\t")
def test_titled_columns_may_come_in_any_order(saved, delimiter):
    columns = {
        "name": list(VALUES),
        "value": list(VALUES.values()),
        "description": ["contact rate, per day", "Note: stage 2 of 4", "births"],
        "unit": ["1/day", "", "people a year"],
    }
    for order in itertools.permutations(columns):
        text = pd.DataFrame(columns)[list(order)].to_csv(sep=delimiter, index=False)
        assert read_values(saved(text)) == VALUES, text


def test_the_index_of_a_saved_series_is_its_time(saved):
    days = pd.Timestamp("2020-03-01") + pd.to_timedelta(SERIES[0], "D")
    assert read_series(saved(pd.Series(SERIES[1], days).to_csv()), "", "0") == SERIES
    assert read_series(saved('"n"\n"2020-03-01" 5\n"2020-03-04" 6\n'), "", "n") == ([0, 3], [5, 6])


def test_values_may_be_lists_formulas_and_choices_by_regime(saved):
    path = saved("value,name\n[0.1, 0.2],beta\n2*beta[1],C[1,2]\n{a: 1, b: 2},mu\n")
    assert read_values(path) == {"beta": "[0.1, 0.2]", "C[1, 2]": "2*beta[1]", "mu": "{a: 1, b: 2}"}
    path = saved("parameter,wet,dry,note\nbeta,0.4,0.1,per day\n")
    assert read_values(path) == {"beta": {"wet": 0.4, "dry": 0.1}}


@pytest.mark.parametrize(
    ("name", "text", "advice"),
    [
        ("v.csv", "beta,0,35\n", "decimals with a point"),
        ("v.csv", "name,value\nbeta,0,35\n", "more cells"),
        ("v.csv", "beta,1\nmu,2\nbeta,3\n", "line 3: `beta` is given a second value"),
        ("v.csv", ",0.35\nmu,1\n", "line 1"),
        ("v.csv", "beta,1\nmu\n", "line 2: `mu` has no value"),
        ("v.csv", "beta,1\ngamma,2\nmu = 3\n", "line 3"),
        ("v.csv", "mu,2\nbeta[1,0.5\n", "line 2: `beta[1` is not a name"),
        ("v.csv", "name,value\n", "no values"),
        ("v.json", '{"beta": 1, "beta": 2}', "two values"),
        ("v.json", "[1, 2]", "does not name its values"),
        ("v.toml", "beta = 0,35\n", "with a decimal point"),
        ("v.xlsx", "PK", "save its sheet as CSV"),
    ],
)
def test_doubtful_values_are_refused_with_the_cause(saved, name, text, advice):
    assert advice in refusal(read_values, saved(text, name))


PIECES = [
    *',,,;\t\n\n\n "#[].-%',
    "day",
    "index",
    "name",
    "value",
    "1",
    "25",
    "3/4/20",
    "1 May 2020",
]


@pytest.mark.filterwarnings("ignore::compartc.CompartcWarning")
@settings(max_examples=120)
@given(st.sampled_from(["", "day,index\n", "name,value\n"]), st.lists(st.sampled_from(PIECES)))
def test_any_text_gives_a_result_or_a_model_error(tmp_path_factory, header, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(header + "".join(pieces))
    try:
        times, _ = read_series(path, "day", "index")
        assert times == sorted(set(times))
    except ModelError as error:
        assert error.code == "E007"
    try:
        assert read_values(path)
    except ModelError as error:
        assert error.code == "E007"


def test_a_saved_table_drives_a_model_and_sets_its_values(saved, cli, tmp_path):
    saved("Tag;Kontakt\n11.01.2021;3,5\n01.01.2021;1,5\n", "contact.csv", "utf-16")
    saved("Parameter;Wert\nk;0,5\n", "values.csv")
    text = 'input c = linear("contact.csv", "tag", "kontakt")\nparam k = 1\n'
    path = saved(text + "variable x = 0\ndrift x = k*c\n", "m.compart")
    assert compartc.load(path).drift(5, [0]) == pytest.approx([2.5])
    assert "= 0.5" in cli("show", path, "--values", tmp_path / "values.csv").output
