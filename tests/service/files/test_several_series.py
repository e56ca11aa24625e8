"""Tables of several series are parted, and tables of one are not."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from service.files.options import ReadOptions
from service.files.reader import read_all
from tests.support.files import read, refusal, times_of

START = datetime(2024, 3, 1)
UNIX = 1_709_251_200
RANDOM = np.random.default_rng(0)
A, B = (RANDOM.normal(level, 1, 60).round(2).tolist() for level in (20, 60))
TWIN = RANDOM.normal(20, 1, 60).round(2).tolist()


def every(content, **options):
    return read_all(content.encode(), ReadOptions(**options))


def table(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def at(seconds):
    return f"{START + timedelta(seconds=seconds)}Z"


CLOCKS = {
    "shared": (lambda i: 60 * i, lambda i: 60 * i),
    "own": (lambda i: 60 * i + i % 3, lambda i: 60 * i + 11 + i % 2),
    "own paces": (lambda i: 60 * i, lambda i: 47 * i + 5),
    "repeated seconds": (lambda i: i // 2, lambda i: i // 2),
}


@pytest.mark.parametrize(
    ("order", "second"), [("blocks", TWIN), ("by time", TWIN), ("newest first", B)], ids=["blocks", "by time", "newest"]
)
@pytest.mark.parametrize("clocks", CLOCKS)
@pytest.mark.parametrize(("column", "keys"), [("Ort", "ab"), ("unit_id", (7, 12))])
def test_each_series_is_read_by_itself(column, keys, clocks, order, second):
    rows = [
        (at(clock(i)), key, value)
        for key, clock, values in zip(keys, CLOCKS[clocks], (A, second), strict=True)
        for i, value in enumerate(values)
    ]
    rows = rows if order == "blocks" else sorted(rows, key=lambda row: row[0])
    found = every(table(f"time,{column},v", rows[::-1] if order == "newest first" else rows))
    assert {s.name: s.values[:, 0].tolist() for s in found} == {str(keys[0]): A, str(keys[1]): second}


@pytest.mark.parametrize("lag", [0, 11])
@pytest.mark.parametrize("blocks", [True, False])
def test_a_number_without_a_telling_name(blocks, lag):
    rows = [(at(60 * i + key * lag), key, values[i]) for i in range(60) for key, values in ((1, A), (2, TWIN))]
    found = every(table("time,tank,v", sorted(rows, key=lambda row: row[1]) if blocks else rows))
    assert [(s.name, s.columns, s.values[:, 0].tolist()) for s in found] == [("1", ("v",), A), ("2", ("v",), TWIN)]


def test_two_keys_and_what_describes_a_series():
    rows = [
        (at(i), host, height, what, i + offset)
        for i in range(10)
        for host, height in (("a", 3.5), ("b", 80.5))
        for what, offset in (("x", 0.5), ("y", 0.25))
    ]
    content = table("time,host,height,what,v", rows)
    assert [(s.name, s.columns) for s in every(content)] == [(name, ("v",)) for name in ("a.x", "a.y", "b.x", "b.y")]
    assert "`where=host=a` `where=what=x`" in str(refusal(content))
    assert read(content, where=["host=b", "what=y"]).values[:2].tolist() == [[0.25], [1.25]]
    assert len(read(content, series_column=["none"])) == 40
    assert [s.name for s in every(content, series_column=["what"])] == ["x", "y"]


def test_series_without_times():
    rows = [(run, step, values[step]) for run, values in (("first", A), ("second", TWIN)) for step in range(60)]
    assert [s.values[:, 0].tolist() for s in every(table("run,step,loss", rows))] == [A, TWIN]


def test_home_assistants_entities_are_of_several_kinds():
    states = {"sensor.t": ["20.5", "unavailable", "21.5"], "switch.s": ["on", "off", "on"], "sensor.x": ["unknown"] * 3}
    rows = [(name, state, at(i)) for name, own in states.items() for i, state in enumerate(own)]
    history = [
        [({"entity_id": name} if i == 0 else {}) | {"state": s, "last_changed": at(i)} for i, s in enumerate(own)]
        for name, own in states.items()
    ]
    for content in (table("entity_id,state,last_changed", rows), json.dumps(history)):
        temperature, switch = every(content)
        np.testing.assert_array_equal(temperature.values[:, 0], [20.5, np.nan, 21.5])
        assert switch.values == ["on", "off", "on"]
        assert "no values: 'sensor.x'" in " ".join(switch.notes)


def test_the_repeated_hour_is_settled_for_each_series():
    clocks = ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")
    rows = [(f"2023-10-29 {clock}", key, i + 0.5) for i, clock in enumerate(clocks) for key in "ab"]
    for series in every(table("time,sensor,v", rows), timezone="Europe/Berlin"):
        assert [time[11:16] for time in times_of(series)] == ["23:30", "00:00", "00:30", "01:00", "01:30", "02:00"]


def test_columns_with_clocks_of_their_own():
    first, second = every(table("Time,a,Time,b", [(at(60 * i), A[i], at(7 * i), B[i]) for i in range(60)]))
    assert (first.name, first.values[:, 0].tolist(), second.values[:, 0].tolist()) == ("a", A, B)
    assert (first.time_at(1), second.time_at(1)) == ("2024-03-01T00:01:00Z", "2024-03-01T00:00:07Z")


def points(values, flipped=False):
    return [[UNIX + 15 * i, value][:: -1 if flipped else 1] for i, value in enumerate(values)]


PAIR = {"a": A[:3], "b": B[:5]}
ANSWERS = {
    "prometheus": {
        "data": {"result": [{"metric": {"job": "j", "cpu": k}, "values": points(map(str, v))} for k, v in PAIR.items()]}
    },
    "graphite": [{"target": k, "tags": {"name": k}, "datapoints": points(v, True)} for k, v in PAIR.items()],
    "influxdb": {
        "results": [
            {
                "series": [
                    {"name": "cpu", "tags": {"host": k}, "columns": ["time", "mean"], "values": points(v)}
                    for k, v in PAIR.items()
                ]
            }
        ]
    },
    "cloudwatch": {
        "MetricDataResults": [
            {"Label": k, "Timestamps": [at(15 * i) for i in range(len(v))][::-1], "Values": v[::-1]}
            for k, v in PAIR.items()
        ]
    },
    "opentsdb": [{"metric": k, "tags": {}, "dps": {str(t): x for t, x in points(v)}} for k, v in PAIR.items()],
}


@pytest.mark.parametrize("source", ANSWERS)
def test_the_answers_of_metric_stores(source):
    found = every(json.dumps(ANSWERS[source]))
    assert {s.name: s.values.tolist() for s in found} == {k: [[x] for x in v] for k, v in PAIR.items()}
    assert {s.time_at(1) for s in found} == {"2024-03-01T00:00:15Z"}


def test_a_label_chooses_among_prometheus_series():
    result = [{"metric": {"__name__": "load", "cpu": str(n)}, "values": points(A[n : n + 4])} for n in range(30)]
    content = json.dumps({"data": {"result": result}})
    assert every(content)[3].name == 'load{cpu="3"}'
    assert read(content, where=["cpu=3"]).values.tolist() == [[x] for x in A[3:7]]


DAYS = [START + timedelta(days=i) for i in range(60)]
COIN = RANDOM.integers(0, 2, 60)
ONE_SERIES = {
    "a status that follows the value": table("time,verdict,v", [(at(i), x > 20, x) for i, x in enumerate(A)]),
    "weekdays": table(
        "date,name,v", [(d.date(), f"{d:%a}", x + 30 * d.weekday()) for d, x in zip(DAYS, A, strict=True)]
    ),
    "a version": table("time,version,v", [(at(i), f"v{i // 30}", x + 9 * (i // 30)) for i, x in enumerate(A)]),
    "trades": table("time,taker,v", [(at(i // 3), "BS"[COIN[i]], x) for i, x in enumerate(A)]),
    "whole readings": table("date,n,v", [(DAYS[i // 2].date(), round(3 * TWIN[i]), x) for i, x in enumerate(A)]),
    "a reading called sensor": table("time,sensor,v", [(at(i), COIN[i] + 7, x) for i, x in enumerate(A)]),
    "the end of summer time": table(
        "time,zone,v", [(at(600 * (i - 6 * (i >= 30)))[:-1], "CET" if i >= 30 else "CEST", x) for i, x in enumerate(A)]
    ),
}


@pytest.mark.parametrize("case", ONE_SERIES)
def test_a_property_of_each_reading_is_no_key(case):
    assert len(read(ONE_SERIES[case])) == 60
