"""What loggers, weather services, brokers and monitoring tools write, in their layouts with made-up numbers."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.support.files import read, refusal, times_of, workbook

NAN = float("nan")
VALUES = np.random.default_rng(0).normal(10, 1, 75).round(2).tolist()


def hours(count=75):
    return [datetime(2023, 12, 30, 7) + timedelta(hours=i) for i in range(count)]


def days(count=75):
    return [datetime(2023, 12, 10) + timedelta(days=i) for i in range(count)]


def months(count=75):
    return [datetime(1990 + i // 12, i % 12 + 1, 1) for i in range(count)]


def minutes(count=75):
    return [datetime(2023, 12, 31, 20) + timedelta(minutes=10 * i) for i in range(count)]


def check(content, times, values=VALUES, **options):
    series = read(content, **options)
    assert times_of(series) == [f"{time.isoformat()}Z" for time in times]
    np.testing.assert_array_equal(series.values, np.array(values)[:, None])
    return " ".join(series.notes)


@pytest.mark.parametrize(
    ("header", "row", "times"),
    [
        ("YEAR,MO,DY,HR,T2M", "%Y,%-m,%-d,%-H,{}", hours()),
        ("YEAR,DOY,T2M", "%Y,%-j,{}", days()),
        ("year,day,v", "%Y,%-j,{}", days()),
        ("Year M D Index", "%Y %-m %-d {}", days()),
        ("#YY  MM DD hh mm WSPD\n#yr  mo dy hr mn m/s", "%Y %m %d %H %M {}", minutes()),
        ("YY MM DD hh WSPD", "%y %m %d %H {}", hours()),
        ("Tag;Monat;Jahr;Wert", "%-d;%-m;%Y;{}", days()),
        ("Año,Mes,Día,Hora,Valor", "%Y,%m,%d,%H:%M,{}", minutes()),
        ("Vuosi,Kk,Pv,Klo,Arvo", "%Y,%-m,%-d,%H:%M,{}", hours()),
        ("έτος,μήνας,ημέρα,τιμή", "%Y,%-m,%-d,{}", days()),
        ("Year,Month,Sales", "%Y,%B,{}", months()),
        ("Month,Day,Year,v", "%b,%-d,%Y,{}", days()),
        ("year,month,decimal date,average", "%Y,%-m,%Y.%j,{}", months()),
        ("Year,Day of year,HHMM,v", "%Y,%-j,%-H%M,{}", minutes()),
        ("", "%Y %m %d {}", days()),
        ("", "%Y;%m;{}", months()),
        ("", "%Y %-m %-d %-H {}", hours()),
        ("Date/Time,Year,Month,Day,Temp", "%Y-%m-%d,%Y,%m,%d,{}", days()),
        ("date,doy,week,weekday,v", "%Y-%m-%d,%-j,%-V,%u,{}", days()),
        ("date,hour,minute,v", "%Y-%m-%d,%-H,%-M,{}", minutes()),
        ("# STN,YYYYMMDD,   HH,    T", "  260,%Y%m%d,%-H,{}", hours()),
        ("STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor", "  44;%Y%m%d%H;    3;{};eor", hours()),
        ("STATIONS_ID;MESS_DATUM;QN;TT_10;eor", "  44;%Y%m%d%H%M;    3;{};eor", minutes()),
        ("STATIONS_ID;MESS_DATUM;FG;eor", "  44;%Y%m%d%H:%M;{};eor", minutes()),
        ("stn,kdy,v", "7,%Y%m%d,{}", days()),
        ("date,v", "%Y%j,{}", days()),
        ("date,v", "%d%m%Y,{}", days()),
        ("<DATE>,<TIME>,<CLOSE>", "%y%m%d,%H%M%S,{}", days()),
        ("Date,Value", "%Y%m,{}", months()),
        (",Return", "%Y%m,{}", months()),
        ("Date;Time;v", "%Y-%m-%d;%H.%M.%S;{}", minutes()),
        ("# T: degrees\n# STN,YYYYMMDD,T\n#\n", "260,%Y%m%d,{}", days()),
    ],
)
def test_dates_in_pieces_or_packed(header, row, times):
    lines = [time.strftime(row).format(value) for time, value in zip(times, VALUES, strict=True)]
    check("\n".join([header, *lines]), times)


@pytest.mark.parametrize("cells", [("20,240,301", "20,240,302"), ("2.0240301E+07", "2.0240302E+07")])
def test_a_packed_date_that_a_spreadsheet_took_for_an_amount(cells):
    check("MESS_DATUM;v\n{};1.5\n{};2.5\n".format(*cells), [datetime(2024, 3, 1), datetime(2024, 3, 2)], [1.5, 2.5])


def test_quarters_decimal_years_and_foreign_months():
    check("Year,Quarter,v\n2023,4,1.5\n2024,1,2.5\n", [datetime(2023, 10, 1), datetime(2024, 1, 1)], [1.5, 2.5])
    check("year,v\n2023.0,1.5\n2023.5,2.5\n", [datetime(2023, 1, 1), datetime(2023, 7, 2, 12)], [1.5, 2.5])
    for first, second in (("28 février 2024", "1 mars 2024"), ("28. Feb. 2024", "1. März 2024")):
        check(f"Date;v\n{first};1.5\n{second};2.5\n", [datetime(2024, 2, 28), datetime(2024, 3, 1)], [1.5, 2.5])


def test_a_calendar_without_a_year_is_no_measurement():
    series = read("MO,DY,HR,v\n" + "".join(f"{t:%-m,%-d,%-H},{x}\n" for t, x in zip(hours(), VALUES, strict=True)))
    assert (series.columns, series.times) == (("v",), None)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("year,storms,deaths\n2001,3,7\n2002,11,2\n2003,5,30\n", ("storms", "deaths")),
        ("year,month,day,min,max\n2024,1,1,3,9\n2024,1,2,5,8\n2024,1,3,2,7\n", ("min", "max")),
        ("date,h,m\n2024-01-01,3,9\n2024-01-02,5,8\n2024-01-03,2,7\n", ("h", "m")),
        ("x,y,z\n2001,3,9\n1950,5,8\n2040,2,7\n", ("x", "y", "z")),
    ],
)
def test_small_whole_numbers_are_no_calendar(content, columns):
    assert read(content).columns == columns


def test_a_piece_that_is_no_date_is_named():
    assert "Line 3" in str(refusal("year,month,day,v\n2023,2,28,1.5\n2023,2,30,2.5\n"))


@pytest.mark.parametrize(
    "names", ["Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec", "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez", ""]
)
def test_months_across(names):
    cells = [*VALUES, *[""] * 9]
    rows = [["Year", *(names.split() or range(1, 13)), "Annual"]]
    rows += [[1990 + year, *cells[12 * year : 12 * year + 12], 5.5] for year in range(7)]
    for content in ("\n".join(",".join(map(str, row)) for row in rows), workbook(data=rows)):
        assert "one series" in check(content, months())


def test_a_climate_record_without_a_header():
    check(
        "\n".join(f"{1990 + y} " + " ".join(map(str, VALUES[12 * y : 12 * y + 12])) for y in range(6)),
        months(72),
        VALUES[:72],
    )
    rows = [f"{t:%Y;%m};{t.year + (t.month - 0.5) / 12:.3f};{x}" for t, x in zip(months(), VALUES, strict=True)]
    check("\n".join(rows), months())


def test_days_and_times_of_day_across():
    rows = [["Year", "Month", *range(1, 32)], [2023, 1, *VALUES[:31]], [2023, 2, *VALUES[31:59], "", "", ""]]
    times = [datetime(2023, 1, 1) + timedelta(days=i) for i in range(59)]
    check("\n".join(",".join(map(str, row)) for row in rows), times, VALUES[:59])
    rows = [["Date", *(f"{hour:02}:00" for hour in range(24))]]
    rows += [[f"2023-01-0{day + 1}", *VALUES[24 * day : 24 * day + 24]] for day in range(3)]
    times = [datetime(2023, 1, 1) + timedelta(hours=i) for i in range(72)]
    check("\n".join(",".join(map(str, row)) for row in rows), times, VALUES[:72])


def daily(cells, above=""):
    return above + "date,v\n" + "".join(f"{day.date()},{cell}\n" for day, cell in zip(days(), cells, strict=False))


@pytest.mark.parametrize(
    "code", [-999, -9999.0, -99.99, 9999.9, 999, -32768, 1e20, -127, "unavailable", "MM", "***", "---"]
)
def test_a_code_that_is_plain_to_see(code):
    cells = [code if i % 20 == 0 else x for i, x in enumerate(VALUES)]
    notes = check(daily(cells), days(), [NAN if i % 20 == 0 else x for i, x in enumerate(VALUES)])
    assert "missing" in notes and (str(code).removesuffix(".0") in notes)


@pytest.mark.parametrize(
    "above", ["# Missing value: -7.5\n", "-BEGIN HEADER-\nThe value for missing data: -7.5\n-END HEADER-\n"]
)
def test_a_declared_code(above):
    assert "as the file declares" in check(daily([-7.5, *VALUES[1:]], above), days(), [NAN, *VALUES[1:]])


@pytest.mark.parametrize(
    "cells", [[999, 1003, 999, 996, 1010], [10, 11, 999, 10, 12], [20, 21, 99, 99, 99], [-99, -120, -80, -99, -60]]
)
def test_a_reading_that_looks_like_a_code_stays(cells):
    check(daily(cells), days(5), cells)


def test_codes_can_be_kept():
    check(daily([5, -999, 4]), days(3), [5, -999, 4], missing=["none"])


def test_a_buoys_codes_of_every_size():
    series = read("WDIR WSPD VIS\n120 5.1 99.0\n999 99.0 99.0\n130 5.3 99.0\n999 5.2 99.0\n")
    np.testing.assert_array_equal(series.values, [[120, 5.1], [NAN, NAN], [130, 5.3], [NAN, 5.2]])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.93M", "842.41K", "1.2B", "950"], [1_930_000, 842_410, 1_200_000_000, 950]),
        (["1.93M", "2.5M"], [1_930_000, 2_500_000]),
        (["447 ms", "1.45 s", "2 min", "800 µs", "0"], [447, 1450, 120_000, 0.8, 0]),
        (["512 MiB", "1.5 GiB"], [512, 1536]),
        (["900 B", "1.2 kB", "3 MB"], [900, 1200, 3_000_000]),
        (["1.5 kW", "800 W"], [1.5, 0.8]),
        (["950 kB/s", "1.1 MB/s"], [950, 1100]),
        (["950 req/s", "1.2K req/s"], [950, 1200]),
        (["5.1", "5.3*", "4.9#,Provisional"], [5.1, 5.3, 4.9]),
        (["300 K", "301 K"], [300, 301]),
    ],
)
def test_units_that_change_from_row_to_row(cells, values):
    check(daily(cells), days(len(cells)), values)


@pytest.mark.parametrize(
    ("above", "hour"),
    [
        ('"Plot Title: pond"\n"Date Time, GMT-07:00",v', 19),
        ("Time (UTC+5:30),v", 6.5),
        ("time (Europe/Berlin),v", 10),
        ("Date-Time (CEST),v", 10),
        ("(PDH-CSV 4.0) (Pacific Daylight Time)(420),v", 19),
        ("Time,v\nUTC+1,°C", 11),
        ("# Time zone: America/New_York\ntime,v", 16),
        ("latitude,longitude,utc_offset_seconds,timezone\n52.5,13.4,7200,Europe/Berlin\n\ntime,v", 10),
    ],
)
def test_a_zone_in_the_header(above, hour):
    times = [datetime(2024, 7, day) + timedelta(hours=hour) for day in range(1, 9)]
    content = above + "\n" + "".join(f"2024-07-0{day} 12:00,{day}.5\n" for day in range(1, 9))
    assert "as the file says" in check(content, times, np.arange(1.5, 9))


def test_a_zone_in_an_envelope():
    content = json.dumps({"utc_offset_seconds": -3600, "hourly": {"time": ["2024-07-01T12:00"] * 2, "v": [1.5, 2.5]}})
    check(content, [datetime(2024, 7, 1, 13)] * 2, [1.5, 2.5])


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Price,Close,Close,Volume,Volume\nTicker,A,B,A,B\nDate,,,,", ("Close A", "Close B", "Volume A", "Volume B")),
        ("Price,Close,High,Low,Volume\nTicker,A,A,A,A\nDate,,,,", ("Close", "High", "Low", "Volume")),
        (",Hall,,Roof,\nDate,temp,rh,temp,rh", ("Hall temp", "Hall rh", "Roof temp", "Roof rh")),
        ("Date,T,T,P,Q\n,°C,°F,hPa,l/s", ("T °C", "T °F", "P hPa", "Q l/s")),
    ],
)
def test_headers_of_several_rows(header, names):
    series = read(header + "\n2024-03-01,1.5,2.5,3,4\n2024-03-02,1.25,2.25,7,9\n")
    assert (series.columns, series.time_columns, len(series)) == (names, ("Date",), 2)


SAR = """Linux 6.1.0 (box) \t03/01/24 \t_x86_64_\t(2 CPU)

11:40:00 PM     CPU     %user     %idle
11:50:00 PM     all      2.50     97.50
11:50:00 PM       0      4.00     96.00

11:55:00 PM  LINUX RESTART\t(2 CPU)

11:50:00 PM     CPU     %user     %idle
12:00:00 AM     all      3.50     96.50
12:00:00 AM       0      5.00     95.00
Average:        all      3.00     97.00
"""


def test_sar():
    times = [datetime(2024, 3, 1, 23, 50), datetime(2024, 3, 2)]
    check(SAR, times, [2.5, 3.5], where=["CPU=all"], column=["user"])
    assert "'all', '0'" in str(refusal(SAR))
    both = SAR + "\n11:40:00 PM  kbmemfree\n11:50:00 PM  700\n12:00:00 AM  650\n"
    assert "`sheet=NAME`" in str(refusal(both))
    check(both, times, [700, 650], sheet="kbmemfree")


def test_vmstat_repeats_both_rows_of_its_header():
    block = "procs ---memory--- -cpu-\n r   free  cache  us\n 1   700   30   5\n 0   650   31   9\n 2   660   37   4\n"
    series = read(block * 4)
    assert (series.columns, len(series)) == (("r", "free", "cache", "us"), 12)
