import pytest

from tests.support.files import read, refusal, times_of


def with_times(*cells, name="time"):
    return f"{name};value\n" + "".join(f"{cell};{row}.5\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31T14:05:00Z",
        "2024-01-31 14:05",
        "2024-01-31 14:05:00.000",
        "2024-01-31 14:05:00,000",
        "2024-01-31T15:05:00+01:00",
        "2024-01-31T19:35:00+0530",
        "2024-01-31 09:05:00-05",
        "2024-01-31 14:05:00 UTC",
        "2024-01-31 14:05:00 +0000 UTC",
        "2024/1/31 14:05",
        "2024年1月31日 14:05",
        "31/01/2024 14:05",
        "1/31/2024 2:05 PM",
        "1/31/24 2:05:00\u202fpm",
        "31.01.2024 14:05:00",
        "31.1.24, 14:05",
        "31.01.2024 14.05.00",
        "31 Jan 2024 14:05",
        "Jan 31, 2024 @ 14:05:00.000",
        "Wed Jan 31 2024 15:05:00 GMT+0100 (Central European Standard Time)",
        "31-JAN-24 14:05",
        "January 31st, 2024 2:05 pm",
        "Wed, 31 Jan 2024 14:05:00 GMT",
        "Wed Jan 31 14:05:00 2024",
        "Wed Jan 31 14:05:00 UTC 2024",
        "31/Jan/2024:07:05:00 -0700",
        "20240131T140500Z",
        "20240131140500",
        "202401311405",
        "1706709900",
        "1706709900.0",
        "1706709900000",
        "1706709900000000",
        "1706709900000000000",
        "45322.586805556",
        "45322,586805556",
    ],
)
def test_spellings_of_a_time(cell):
    assert times_of(read(with_times(cell, cell, name="timestamp"))) == ["2024-01-31T14:05:00Z"] * 2


@pytest.mark.parametrize(
    "cell", ["1871-04-01", "18710401", "18,710,401", "1871-04", "04/1871", "Apr 1871", "1871-Q2", "Q2 1871", "1871M04"]
)
def test_spellings_of_a_day_or_month(cell):
    assert read(with_times(cell, cell, name="date")).time_at(0) == "1871-04-01T00:00:00Z"


@pytest.mark.parametrize(
    ("content", "last"),
    [
        ("<T>;<DATE>;<TIME>;<CLOSE>\nX;20130523;000000;1.5\nX;20130524;000000;2.5\n", "2013-05-24T00:00:00Z"),
        ("DATE;TIME;CLOSE\n20130523;93000;1.5\n20130523;100500;2.5\n", "2013-05-23T10:05:00Z"),
        ("Datum;Uhrzeit;Wert\n23.05.2013;09:30;1,5\n23.05.2013;24:00;2,5\n", "2013-05-24T00:00:00Z"),
        ("date,hour,v\n2013-05-23,9,1.5\n2013-05-23,10,2.5\n", "2013-05-23T10:00:00Z"),
        ("date,time,v\n2013-05-23,09:00,1.5\n,10:00,2.5\n", "2013-05-23T10:00:00Z"),
        ("year,month,day,v\n2012,12,31,1.5\n2013,5,3,2.5\n", "2013-05-03T00:00:00Z"),
        ("time,v\n2013-05-23 09,1.5\n2013-05-23 10,2.5\n", "2013-05-23T10:00:00Z"),
        ("timestamp  v\n2013-05-23 09:00  1.5\n2013-05-23 10:00  2.5\n", "2013-05-23T10:00:00Z"),
        ("Month,v\nDec-22,1.5\nJan-23,2.5\n", "2023-01-01T00:00:00Z"),
        ("week,v\n2024-W52,1.5\n2025-W01,2.5\n", "2024-12-30T00:00:00Z"),
        ("date,month,v\n2013-05-23,5,1.5\n2013-05-24,5,2.5\n", "2013-05-24T00:00:00Z"),
        ("v,createdAt\n1.5,1706709900000\n2.5,1706709960000\n", "2024-01-31T14:06:00Z"),
        ('[{"datapoints": [[1.5, 1706709900], [2.5, 1706709960]]}]', "2024-01-31T14:06:00Z"),
        ("Year,v\n1871,1.5\n1872,2.5\n", "1872-01-01T00:00:00Z"),
        ("date,v\n31/12/55,1.5\n31/12/75,2.5\n", "1975-12-31T00:00:00Z"),
        ("1706709900,1.5\n1706709960,2.5\n", "2024-01-31T14:06:00Z"),
        ('{"timestamps": [1706709900.25, 1706709900.5], "values": [1.5, 2.5]}', "2024-01-31T14:05:00.500000Z"),
    ],
)
def test_time_columns_are_found(content, last):
    series = read(content)
    assert (series.values.tolist(), series.time_at(1)) == ([[1.5], [2.5]], last)


def test_day_and_month_are_never_guessed():
    content = with_times("01/02/2024", "02/02/2024", "03/02/2024")
    error = refusal(content)
    assert error.field == "date_order"
    assert "Line 2" in str(error) and "'01/02/2024'" in str(error) and "`date_order=mdy`" in str(error)
    assert read(content, date_order="dmy").time_at(2) == "2024-02-03T00:00:00Z"
    assert read(content, date_order="mdy").time_at(2) == "2024-03-02T00:00:00Z"


def test_one_clear_date_settles_the_whole_column():
    assert read(with_times("01/02/2024", "13/02/2024")).time_at(0) == "2024-02-01T00:00:00Z"
    assert read(with_times("01/02/2024", "01/13/2024")).time_at(0) == "2024-01-02T00:00:00Z"
    assert "is not a date" in str(refusal(with_times("13/02/2024", "14/02/2024", "02/15/2024")))


def test_a_short_year_in_front_is_not_taken_for_a_day():
    content = with_times("24/01/13", "24/01/14", "24/01/15")
    assert refusal(content).field == "date_order"
    assert read(content, date_order="ymd").time_at(0) == "2024-01-13T00:00:00Z"


AUTUMN = [f"2023-10-29 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]


@pytest.mark.parametrize("direction", [1, -1])
def test_the_repeated_hour_of_autumn(direction):
    series = read(with_times(*AUTUMN[::direction]), timezone="Europe/Berlin")
    assert [time[11:16] for time in times_of(series)] == ["23:30", "00:00", "00:30", "01:00", "01:30", "02:00"]
    assert series.values[:, 0].tolist() == [0.5, 1.5, 2.5, 3.5, 4.5, 5.5][::direction]


def test_without_a_zone_the_repeated_hour_is_not_shuffled():
    series = read(with_times(*AUTUMN))
    assert series.values[:, 0].tolist() == [0.5, 1.5, 2.5, 3.5, 4.5, 5.5]
    assert [time[11:16] for time in times_of(series)] == ["01:30", "02:00", "02:30", "02:30", "02:30", "03:00"]
    assert "The clock goes back at line 5" in " ".join(series.notes)


def test_offsets_win_over_the_zone():
    series = read(with_times("2024-07-01 12:00", "2024-07-01 12:00Z"), timezone="Europe/Berlin")
    assert times_of(series) == ["2024-07-01T10:00:00Z", "2024-07-01T12:00:00Z"]


@pytest.mark.parametrize(
    ("cells", "options", "field", "said"),
    [
        (["2024-01-01", "2024-02-30", "2024-03-01"], {}, "time_format", "Line 3, column 'time': '2024-02-30'"),
        (["2024-01-01", "soon", "2024-03-01"], {}, "time_format", "'soon' is not a date"),
        (["2024-01-01 10:00 CST"] * 2, {}, "timezone", "`timezone=Area/City`"),
        (["2024-03-31 02:30"] * 2, {"timezone": "Europe/Berlin"}, "timezone", "the clocks skip it"),
        (["2024-03-31 02:30"] * 2, {"timezone": "Mars"}, "timezone", "'Mars' is not a time zone"),
        (["3 helmikuuta 2024", "2 helmikuuta 2024"], {}, "time_format", "`time_column=none`"),
        (["5", "6"], {"time_column": ["time"]}, "time_format", "`time_format=s`"),
    ],
)
def test_bad_times_are_named(cells, options, field, said):
    error = refusal(with_times(*cells), **options)
    assert error.field == field
    assert said in str(error)


def test_options_settle_the_times():
    assert read(with_times("2024|031 07", "2024|032 08"), time_format="%Y|%j %H").time_at(1) == "2024-02-01T08:00:00Z"
    assert read(with_times("5", "6"), time_format="s").time_at(1) == "1970-01-01T00:00:06Z"
    unordered = read(with_times("2024-01-02", "2024-01-01"), time_column=["none"])
    assert (unordered.times, unordered.values.tolist()) == (None, [[0.5], [1.5]])


def test_a_row_without_a_time_keeps_its_value():
    series = read(with_times("2024-01-01", "", "2024-01-03"))
    assert [time[:10] for time in times_of(series)] == ["2024-01-01", "2024-01-01", "2024-01-03"]
    assert "no time (the first is line 3)" in " ".join(series.notes)


def test_elapsed_time_is_no_value_and_a_duration_is_no_time():
    elapsed = read("time,v\n0.2,7\n0.1,3\n0.0,5\n")
    assert (elapsed.times, elapsed.values.tolist()) == (None, [[5], [3], [7]])
    assert read("time,v\n10:02,7\n10:01,3\n10:00,5\n").values.tolist() == [[5], [3], [7]]
    duration = read("time,bytes\n0.2,7\n0.9,3\n0.1,5\n")
    assert (duration.times, duration.columns) == (None, ("time", "bytes"))


def test_time_may_run_from_left_to_right():
    content = "Indicators\n\nCountry,Code,1990,1991,1992,1993,1994,\nPeru,PE,5,7,,4,9,\nChad,TD,1.5,8,2,6,3,\n"
    series = read(content, column=["chad"])
    assert (series.values[:, 0].tolist(), series.time_at(4)) == ([1.5, 8, 2, 6, 3], "1994-01-01T00:00:00Z")
    assert read(content).columns == ("Peru", "Chad")
