import json

import numpy as np
import pytest

from tests.support.files import read, refusal, workbook

NAN = float("nan")


@pytest.mark.parametrize(
    ("content", "columns", "values"),
    [
        ("1.5\n2.5\n", ("column 1",), [[1.5], [2.5]]),
        ("3,1.5,2", ("column 1",), [[3], [1.5], [2]]),
        ("1.5 7\n2.5 9\n", ("column 1", "column 2"), [[1.5, 7], [2.5, 9]]),
        ("# a b\n1.5 7\n2.5 9\n", ("a", "b"), [[1.5, 7], [2.5, 9]]),
        ("Wert\n1,5\n2,25\n", ("Wert",), [[1.5], [2.25]]),
        ("1,5\n2,05\n", ("column 1",), [[1.5], [2.05]]),
        ("a,b\n1,5\n7,25\n", ("a", "b"), [[1, 5], [7, 25]]),
        ("12,9\n26,10\n", ("column 1", "column 2"), [[12, 9], [26, 10]]),
        ("1,5;7\n2,5;9\n", ("column 1", "column 2"), [[1.5, 7], [2.5, 9]]),
        ("0,1\n1.5,7\n2.5,9\n", ("0", "1"), [[1.5, 7], [2.5, 9]]),
        (",0\n0,1.5\n1,7.5\n2,3.5\n", ("0",), [[1.5], [7.5], [3.5]]),
        ('v\nNaN\n1.5\n""\n2.5\n', ("v",), [[NAN], [1.5], [NAN], [2.5]]),
        ("a,b\n#N/A,1\nn/a,7\n,3\n4,NULL\n", ("a", "b"), [[NAN, 1], [NAN, 7], [NAN, 3], [4, NAN]]),
        ("a,b,c\n5,2,3\n4,7,6\n7,8\n", ("a", "b", "c"), [[5, 2, 3], [4, 7, 6], [7, 8, NAN]]),
        ("time,1,2\n0.1,5,2\n0.2,4,7\n", ("1", "2"), [[5, 2], [4, 7]]),
        ("date,kind,v\n2024-01-01,k,5\n2024-01-02,max,4\n", ("v",), [[5], [4]]),
        ("a,a\n5,2\n4,7\n", ("a", "a (2)"), [[5, 2], [4, 7]]),
        ("a;b\n1.234;0,5\n987;1,5\n", ("a", "b"), [[1234, 0.5], [987, 1.5]]),
        ('a,b\n"1,234",7\n987,5\n', ("a", "b"), [[1234, 7], [987, 5]]),
        ("share\n12%\n7.5 %\n", ("share",), [[12], [7.5]]),
        ("up\nTRUE\nfalse\n", ("up",), [[1], [0]]),
        ("part,v,anomaly,user_id\n1,5,0,77\n2,9,1,12\n3,4,0,31\n", ("v",), [[5], [9], [4]]),
        ("[1, null, NaN, 2.5]", ("value",), [[1], [NAN], [NAN], [2.5]]),
        ('{"values": [[5, 2], null, [3, 9]]}', ("column 1", "column 2"), [[5, 2], [NAN, NAN], [3, 9]]),
        ('{"m": {"a": 1}}\n{"m": {"a": 7, "b": 2}}', ("m.a", "m.b"), [[1, NAN], [7, 2]]),
        ('{"2024-01-02": 7, "2024-01-01": 5}', ("value",), [[5], [7]]),
        (
            '{"data": {"result": [{"metric": {"job": "x"}, "values": [[1706709900, "5"], [1706709915, "7"]]}]}}',
            ("column 2",),
            [[5], [7]],
        ),
    ],
)
def test_values(content, columns, values):
    series = read(content)
    assert series.columns == columns
    np.testing.assert_array_equal(series.values, values)


@pytest.mark.parametrize(
    ("content", "said", "settled_by", "values"),
    [
        ("1,5\n7,25\n", "one number or two", {"decimal": "comma"}, [[1.5], [7.25]]),
        ("1,5\n7,25\n", "`separator=,`", {"separator": ","}, [[1, 5], [7, 25]]),
        ("a;b\n1.234;7\n987;5\n", "Line 2, column 'a': '1.234'", {"decimal": "comma"}, [[1234, 7], [987, 5]]),
        ("a\tb\n1,234\t7\n2,500\t5\n", "`decimal=point`", {"decimal": "point"}, [[1234, 7], [2500, 5]]),
        ("a,b\n5,ERR\n9,2\n4,7\n", "`missing=ERR`", {"missing": ["ERR"]}, [[5, NAN], [9, 2], [4, 7]]),
        ("v\n5\ninf\n4\n", "Line 3, column 'v': 'inf'", {"missing": ["inf"]}, [[5], [NAN], [4]]),
        ("v\nabout 5.2\n9\n4\n", "Line 2, column 'v'", {"missing": ["about 5.2"]}, [[NAN], [9], [4]]),
        (
            "time,sensor,v\n2024-01-01,a,5\n2024-01-01,b,90\n2024-01-02,a,6\n2024-01-02,b,80\n",
            "`where=sensor=a`",
            {"where": ["sensor=b"]},
            [[90], [80]],
        ),
        (workbook(a=[["v"], [1], [7]], b=[["v"], [3], [9]]), "'a', 'b'", {"sheet": "B"}, [[3], [9]]),
        ('{"a": [{"v": 1}, {"v": 7}], "b": [{"v": 3}, {"v": 9}]}', "`sheet=KEY`", {"sheet": "b"}, [[3], [9]]),
    ],
    ids=lambda value: "workbook" if isinstance(value, bytes) else None,
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, said, settled_by, values):
    assert said in str(refusal(content))
    np.testing.assert_array_equal(read(content, **settled_by).values, values)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("", "empty"),
        ("time,value\n", "no rows"),
        ("a,b\n1.5,2\n1,234.5,3\n2.5,4\n", "Line 3 has 3 cells where 2 are expected"),
        ("x,a\n1.5,2\n\ny,b\n" + "7.5,3\n2.5,8\n" * 4, "Line 4, column 'x'"),
        ('a,b\n1,"x\n2,y\n3,z\n', "Line 2 opens a quote"),
        ("a;b\n1,5;1\n2.5;7\n3,5;2\n", "'2.5' does not fit a column with a decimal comma"),
        ("v\n20 °C\n21 °C\n70 °F\n", "'70 °F' has another unit"),
        ("v\n900\n950\n1.2 s\n", "'1.2 s' has another unit"),
        ("v\n900\n10²\n950\n", "'10²' is not a finite number"),
        ('[{"v": 1}, {"v": 2}', "Line 1, character 20 is not valid JSON"),
        ("[[1, 2], [3, 4], [5]]", "Row 3 has 1 values where 2 are expected"),
        ('{"timestamps": [1, 2, 3], "values": [1, 2]}', "differ in length"),
        ('{"timestamps": [1706709900], "values": [1, 2, 3, 4]}', "differ in length"),
        ("[" * 100_000, "nested too deeply"),
        ("<!DOCTYPE html><title>Sign in</title>", "HTML"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "not a data file"),
        (b"\x1f\x8b\x08\x00\x00\x00", "cut short"),
        (b"PK\x03\x04broken", "damaged"),
        (b"PAR1\x15broken", "damaged"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_broken_file_is_refused_with_the_cause(content, said):
    assert said in str(refusal(content))


def test_columns_are_chosen_by_name_or_position():
    content = "<OPEN>,<CLOSE>,<VOL>\n5,2,3\n4,7,6\n"
    assert read(content, column=["close", "1"]).values.tolist() == [[2, 5], [7, 4]]
    assert read(content, column=["close"]).available == ("<OPEN>", "<CLOSE>", "<VOL>")
    assert "It has '<OPEN>', '<CLOSE>', '<VOL>'" in str(refusal(content, column=["price"]))


def test_a_header_of_numbers_can_be_named():
    assert read("2020,2021\n5,2\n4,7\n", header_row=1).columns == ("2020", "2021")
    assert read("a\nb\nc\n", header_row=0).values == ["a", "b", "c"]


def test_a_placeholder_number_can_be_missing():
    np.testing.assert_array_equal(read("v\n5\n-999.0\n4\n", missing=["-999"]).values, [[5], [NAN], [4]])


def test_typed_numbers_never_have_a_thousands_mark():
    assert read(workbook(data=[["a", "b"], [1.234, "0,5"], [987, "1,5"]])).values.tolist() == [[1.234, 0.5], [987, 1.5]]


def test_labels():
    assert read("status\nOK\nNot Found\nOK\nNone\n").values == ["OK", "Not Found", "OK", "None"]
    assert read("code\n2xx\n5xx\n2xx\n").values == ["2xx", "5xx", "2xx"]
    codes = "code\n200\n200\ntimeout\n200\n200\n"
    assert "`labels=true`" in str(refusal(codes))
    assert read(codes, labels=True).values[1:3] == ["200", "timeout"]
    assert read("OK\nERR\nOK\n").values == ["OK", "ERR", "OK"]
    assert read("time,event\n2024-01-03,c\n2024-01-02,\n2024-01-01,a\n").values == ["a", None, "c"]
    assert read("v,event\n1,a\n2,b\n", column=["event"]).is_labels
    assert "must be read alone" in str(refusal("v,event\n1,a\n2,b\n", column=["v", "event"]))


def test_fasta():
    assert read(">chr1 a test\nACgt\n\nNA C\n").values == ["A", "C", "G", "T", None, "A", "C"]
    assert read(">protein\nMKNLVX\n").values == ["M", "K", "N", "L", "V", None]
    two = ">a\nAC\n>b\nGT\n"
    assert "'a', 'b'" in str(refusal(two))
    assert read(two, column=["b"]).values == ["G", "T"]
    assert "Line 2: '!'" in str(refusal(">a\nAC!\n"))


def test_the_layout_of_the_turing_dataset():
    document = {
        "name": "river",
        "time": {"format": "%Y", "index": [0, 1], "raw": ["0622", "0623"]},
        "series": [{"label": "level", "type": "int", "raw": [11, None]}],
    }
    series = read(json.dumps(document))
    assert (series.columns, series.time_at(1)) == (("level",), "0623-01-01T00:00:00Z")
    np.testing.assert_array_equal(series.values, [[11], [NAN]])


def test_a_long_file_keeps_every_row_and_names_the_right_line():
    values = np.random.default_rng(0).normal(size=(30_000, 8)).round(4)
    lines = [",".join("abcdefgh"), *(",".join(map(str, row)) for row in values.tolist())]
    np.testing.assert_array_equal(read("\n".join(lines)).values, values)
    lines[29_000] = "?!" + lines[29_000]
    assert "Line 29001, column 'a'" in str(refusal("\n".join(lines)))


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("yes,no\n20,23\n23,20\n70,68\n21,22\n", ("yes", "no")),
        ("NO2,NO\n4.5,1.2\n4.1,1.4\n4.4,1.9\n", ("NO2", "NO")),
        ("index,volume\n101.5,7\n99.2,3\n100.4,9\n", ("index", "volume")),
        ("No.,volume\n11,7\n12,3\n15,9\n", ("volume",)),
        ("index,volume\n12,7\n3,3\n40,9\n", ("volume",)),
    ],
)
def test_a_name_alone_does_not_make_a_row_number(content, columns):
    assert read(content).columns == columns
