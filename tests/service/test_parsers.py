"""Fuzzes what the service parses by itself, past what a schema can describe. Files and line protocol have their own."""

import json
import os

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from detectors.errors import InputError
from detectors.monitor.durations import check_duration, seconds
from service.analyses.multipart import read_form
from service.common.names import check_name, split_path
from service.common.problems import Problem, as_problem
from service.common.times import format_time, parse_query_time, parse_time, parse_times
from tests.support.series import ok, path, send, status

LONG_RUN = int(os.environ.get("FUZZ_EXAMPLES", 0))
fuzz = settings(
    max_examples=LONG_RUN or 60, derandomize=not LONG_RUN, deadline=None, suppress_health_check=list(HealthCheck)
)

any_text = st.text(st.characters(), max_size=12) | st.sampled_from(["\ud800", "\0"])
numbers = st.floats() | st.integers() | st.sampled_from([10**400, 2**63, 2**64, -(2**63) - 1, 1e308, 5e-324])
moments = numbers | st.from_regex(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,12})?(Z|[+-]\d\d:\d\d)?", fullmatch=True)
anything = st.recursive(
    st.none() | st.booleans() | numbers | any_text,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(any_text, inner, max_size=2),
    max_leaves=5,
)
batches = st.integers(0, 3).flatmap(
    lambda length: st.fixed_dictionaries(
        {
            "values": st.lists(
                numbers | st.lists(numbers, min_size=2, max_size=2) | anything, min_size=length, max_size=length
            )
        },
        optional={"timestamps": st.lists(moments, min_size=length, max_size=length), "id": anything},
    )
)


def pieced(*pieces):
    return st.lists(st.sampled_from(pieces) | st.binary(max_size=3), max_size=16).map(b"".join)


def unless_refused(parse, *arguments):
    try:
        return parse(*arguments)
    except (Problem, InputError) as error:
        problem = as_problem(error)
        assert 400 <= problem.status < 500
        assert problem.response().body


@fuzz
@given(st.sampled_from([{}, {"dimensions": 2}, {"detector": {"method": "categorical"}}]), batches | anything)
def test_any_body_is_applied_or_refused_whole_and_leaves_the_stream_readable(api, definition, body):
    api.delete(path("fuzzed"))
    ok(api.put(path("fuzzed"), json=definition))
    response = api.post(path("fuzzed", "observations"), content=json.dumps(body))
    assert response.status_code in (200, 422), response.text
    assert status(api, "fuzzed")["next_index"] == response.json().get("accepted", 0)
    ok(api.get(path("fuzzed", "history")))
    send(api, "fuzzed", [None])


@fuzz
@given(moments | anything)
def test_a_time_is_refused_or_can_be_written_and_read_again(value):
    moment = unless_refused(parse_time, value, "time")
    assert unless_refused(parse_times, [value] * 20, "times") == (None if moment is None else [moment] * 20)
    unless_refused(parse_query_time, str(value), "since")
    if moment is not None:
        assert parse_time(format_time(moment), "time") == moment


@fuzz
@given(st.from_regex(r"(\d{0,30}\.?\d{0,3} ?(ms|s|m|h|d|w|e9)?){1,3}", fullmatch=True) | anything)
def test_a_duration_is_refused_or_finite(value):
    try:
        duration = check_duration(value)
    except ValueError:
        return
    assert 0 <= seconds(duration) < 1e12


@fuzz
@given(pieced(b"/", b"%", b"%2F", b"%ff", b"%00", b"%ED%A0%80", b"a", b"..", b"observations", b"ws"))
def test_a_path_is_refused_or_gives_a_printable_name(rest):
    name = unless_refused(lambda: check_name(split_path(b"/v1/streams/" + rest)[0]))
    assert name is None or (name.encode() and "\0" not in name)


@fuzz
@given(
    pieced(b"--b\r\n", b"\r\n--b\r\n", b"\r\n--b--\r\n", b"\r\n", b"\r\n\r\n", b'; filename="f"', b"1,2", b"\xff",
           b'Content-Disposition: form-data; name="file"', b'--b\r\nContent-Disposition: form-data; name="alpha"'),
    st.sampled_from(["; boundary=b", '; boundary="b"', "; boundary=", "; boundary=" + "b" * 300, ""]),
)  # fmt: skip
def test_a_form_is_refused_or_read(body, parameters):
    unless_refused(read_form, body, "multipart/form-data" + parameters, ("file",))
