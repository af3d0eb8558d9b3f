"""Weeks, months and quarters as times, and the one calendar of a model's tables."""

import pytest

import compartc
from compartc import CompartcWarning, ModelError
from compartc.syntax.tables import read_input

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read(tmp_path):
    """The first date and the times of a column, whose cells have commas between them."""

    def run(title, cells):
        rows = "".join(f"{cell},{n}\n" for n, cell in enumerate(cells.split(",")))
        (tmp_path / "t.csv").write_text(f"{title},n\n{rows}", encoding="utf-8")
        series = read_input(tmp_path / "t.csv", title, "n")
        return f"{series.start():%Y-%m-%d}" if series.starts else None, series.times

    return run


@pytest.fixture
def times(tmp_path):
    """The times of each input of a model, from the title and the cells of each one's table."""

    def run(*tables):
        text = "variable X = 0\n"
        for n, (title, *cells) in enumerate(tables):
            (tmp_path / f"{n}.csv").write_text(f"{title},v\n" + ",1\n".join(cells) + ",1\n")
            text += f'input c{n} = linear("{n}.csv", "{title}", "v")\ndrift X = c{n}\n'
        return [list(t) for t, _ in compartc.loads(text, folder=tmp_path).instance.tables.values()]

    return run


# 2014 has an MMWR week 53 and no ISO one, 2015 the reverse, and 2020 has both.
@pytest.mark.parametrize(
    ("title", "cells", "start", "days"),
    [
        ("year_week", "2021-01,2021-02,2021-12", "2021-01-04", [0, 7, 77]),
        ("week", "2020-01-06/2020-01-12,2020-01-13/2020-01-19", "2020-01-06", [0, 7]),
        ("week", "2020-01-06/12,2020-01-27/02-02", "2020-01-06", [0, 21]),
        ("Woche", "06.01.2020 – 12.01.2020,13.01.2020 – 19.01.2020", "2020-01-06", [0, 7]),
        ("time", "2021-W05,2021W06,2021-w7,2021 week 8", "2021-02-01", [0, 7, 14, 21]),
        ("KW", "52/2020,53/2020,01/2021", "2020-12-21", [0, 7, 14]),
        ("epiweek", "202050,202053,202101", "2020-12-06", [0, 21, 28]),
        ("epiweek", "202 052,202 101", "2020-12-20", [0, 14]),
        ("YearWeek", "202052.0,202101.0", "2020-12-21", [0, 14]),
        ("week", "201452,201453,201501", "2014-12-21", [0, 7, 14]),
        ("week", "201551,201552,201601", "2015-12-20", [0, 7, 14]),
        ("epiweek", "201552,201553,201601", "2015-12-21", [0, 7, 14]),
        ("mmwr_week", "201450,201502", "2014-12-07", [0, 35]),
        ("iso_week", "201450,201502", "2014-12-08", [0, 28]),
        ("week", "2014-W50,2015-W02", "2014-12-08", [0, 28]),
        ("date", "2020-12,2021-01,2021-03", "2020-12-01", [0, 31, 90]),
        ("month", "202012,202101,202103", "2020-12-01", [0, 31, 90]),
        ("time", "2020M12,2021M01", "2020-12-01", [0, 31]),
        ("time", "2020Q4,2021-Q1,Q2 2021", "2020-10-01", [0, 92, 182]),
        ("quarter", "2020-4,2021-1", "2020-10-01", [0, 92]),
        ("date", "18991231,19000101", "1899-12-31", [0, 1]),
        ("week", "1,2,60", None, [1, 2, 60]),
        ("month", "2020.0,2020.5,2021.0", None, [2020, 2020.5, 2021]),
        ("time", "200000,200010", None, [200000, 200010]),
    ],
)
def test_a_period_starts_on_its_first_day(read, title, cells, start, days):
    assert read(title, cells) == (start, days)


@pytest.mark.parametrize(
    ("title", "cells", "warning", "days"),
    [
        ("time", "202052,202053,202101", "read as a year and a week", [0, 7, 14]),
        ("date", "2021-12,2021-13", "read as a year and a week", [0, 7]),
        ("date", "202101,202102", "read as a year and a month", [0, 31]),
        ("time", "202010,202020", "call the column `year_week`", [202010, 202020]),
        ("week", "2021.05,2021.06", "used as they stand", [2021.05, 2021.06]),
        ("week", "51,52,1", "used as they stand", [1, 51, 52]),
        ("date", "1600000000,1600086400", "used as they stand", [1600000000, 1600086400]),
    ],
)
def test_a_guess_at_a_period_is_never_silent(read, title, cells, warning, days):
    with pytest.warns(CompartcWarning, match=warning):
        assert read(title, cells)[1] == days


@pytest.mark.parametrize(
    ("title", "cells", "advice"),
    [
        ("week", "201450,201502", "`iso_week` or `mmwr_week`"),
        ("week", "202152,202153", "line 3: `202153` is not a year and one of its ISO weeks"),
        ("month", "2021-12,2021-13", "line 3: `2021-13`"),
        ("season", "2018-19,2019-20", "a season or a week"),
        ("time", "2021Q4,2021Q5", "line 3"),
    ],
)
def test_a_doubtful_period_is_refused(read, title, cells, advice):
    with pytest.raises(ModelError) as caught:
        read(title, cells)
    assert advice in str(caught.value)


def test_dated_tables_count_from_the_earliest_date_of_all(times):
    doses, mobility = ("date", "2020-12-27", "2020-12-28"), ("day", "15.02.2020", "16.02.2020")
    weeks, plain = ("mmwr_week", "202008", "202009"), ("day", "5", "6")
    assert times(doses, mobility, weeks, plain) == [[316, 317], [0, 1], [1, 8], [5, 6]]
    assert times(doses) == [[0, 1]]
    with pytest.warns(CompartcWarning, match="from 2020-03-01"):
        assert times(("date", "43891"), mobility) == [[15], [0, 1]]


def test_a_doubtful_start_matters_only_beside_another_calendar(times):
    weeks = "week", "202101", "202102"
    assert times(weeks, ("week", "202103")) == [[0, 7], [14]]
    with pytest.warns(CompartcWarning, match="With MMWR weeks it would start on 2021-01-03"):
        assert times(weeks, ("date", "2021-01-01")) == [[3, 10], [0]]
    with pytest.warns(CompartcWarning, match="month first it would start on 2021-02-01"):
        assert times(("date", "02/01/2021"), ("date", "2021-01-01")) == [[1], [0]]


@pytest.mark.parametrize("cells", ["6-12 Jan 2020,13-19 Jan 2020", "Jan 6-12 2020,Jan 13-19 2020"])
def test_one_of_two_days_is_not_taken_for_the_year(read, cells):
    with pytest.raises(ModelError, match="year-month-day"):
        read("week", cells)
