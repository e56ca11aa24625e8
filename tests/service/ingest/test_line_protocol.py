from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from influxdb_client import Point

from service.common.names import check_name
from service.common.problems import Problem
from service.ingest.line_protocol import parse_lines
from service.ingest.samples import Samples

NOW = 1_700_000_000_000_000
QUICK = settings(max_examples=200, derandomize=True, deadline=None, database=None)


def parse(text, precision="ns", most=10**6):
    samples = Samples(NOW, most)
    parse_lines(text.encode() if isinstance(text, str) else text, samples, precision)
    return samples


def batches_of(samples):
    batches, scrape = samples.sorted_out
    return scrape.batches() | batches


def values(text):
    return {name: batch.values for name, batch in batches_of(parse(text)).items() if type(batch.values[0]) is float}


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("m v=1.5", {"m.v": [1.5]}),
        (
            "m a=-2i,b=3u,c=t,d=FALSE,e=-1e+3,f=.5 5",
            dict(zip(["m.a", "m.b", "m.c", "m.d", "m.e", "m.f"], [[-2], [3], [1], [0], [-1000], [0.5]], strict=True)),
        ),
        ("m,b=2,a=1 v=1\r\n\n# remark\n  m,a=1,b=2  v=2 \n", {'m.v{a="1",b="2"}': [1, 2]}),
        (r"my\ m\,x,t\=k=a\ b\,c f\ 1=1", {r'my m,x.f 1{t\=k="a b,c"}': [1]}),
        (r"disk,path=C:\Temp v=1", {r'disk.v{path="C:\\Temp"}': [1]}),
        ('m s="a, b=1 \\" c",v=2,t="two\nlines v=9" 5\nm v=3 6000', {"m.v": [2, 3]}),
        ('m,t="q" v=1', {r'm.v{t="\"q\""}': [1]}),
        ("a.b c=1\na b.c=2", {"a.b.c": [1], r"a.b\.c": [2]}),
        ("m v=3 3000\nm v=1 1000\nm v=7 3000", {"m.v": [1, 7]}),
        ("wetter,ort=Köln temp=1", {'wetter.temp{ort="Köln"}': [1]}),
    ],
)
def test_lines(line, expected):
    assert parse(line).faults == []
    assert values(line) == expected


@pytest.mark.parametrize(
    ("precision", "time"),
    [("ns", 3600 * 10**9), ("u", 3600 * 10**6), ("ms", 3_600_000), ("s", 3600), ("h", 1)],
)
def test_precision(precision, time):
    assert batches_of(parse(f"m v=1 {time}", precision))["m.v"].times == [3600 * 10**6]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("m", "no field"),
        ("m,host=a 1.5", "no field"),
        ("m v=1,w=high", "'high' is not a finite number"),
        ("m v=NaN", "'NaN' is not"),
        ("m v=1e999", "'1e999' is not"),
        ("m v=1_000", "'1_000' is not"),
        ('m v="open', "quote is not closed"),
        ("m v=1 yesterday", "time is not an integer"),
        ("m v=1 1800000000000000000", "more than a day ahead"),
        ("m,host= v=1", "not of the form"),
        ("m v=" + "1" * 300_000, "longer than"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_line_costs_only_itself(line, said):
    text = f'm v=1,s="a\nb" 1000\n{line}\nm v=2,s="c" 2000\n'
    (fault,) = parse(text).faults
    assert fault.startswith("line 3 ") and said in fault
    assert values(text) == {"m.v": [1, 2]}


def test_a_small_body_cannot_stand_for_a_flood_of_streams_or_labels():
    with pytest.raises(Problem, match="more than 50,000 series"):
        parse("\n".join(f"m{line} " + ",".join(f"f{n}=1" for n in range(1000)) for line in range(60)))
    with pytest.raises(Problem, match="MiB of labels"):
        values("m" + "".join(f",t{n}={'x' * 1000}" for n in range(64)) + " " + ",".join(f"f{n}=1" for n in range(2000)))


def test_long_names_are_cut_and_stay_apart():
    names = list(values("\n".join(f"m,pod={'x' * 300}{i} a=1,b=1" for i in range(2))))
    assert len(set(names)) == 4 and {len(name) for name in names} == {200}


@pytest.mark.parametrize("line", ["m v=1", 'm s="text"', "bad"])
def test_the_work_of_a_request_is_bounded(line):
    with pytest.raises(Problem, match="more than 10 samples"):
        parse(f"{line}\n" * 11, most=10)


@QUICK
@given(
    st.lists(st.sampled_from([*map(str.encode, 'm,= "\\\n#-.1iet\r{é'), b"\xff", b"\0", b" v=1", b",a=b"]), max_size=30)
)
def test_any_bytes(pieces):
    for name in values(b"".join(pieces)):
        check_name(name)


# The protocol cannot spell a backslash at the end of a word, nor a measurement that starts a comment.
WORDS = st.text('ab ,="\\{}.é', min_size=1, max_size=5).filter(lambda word: not word.endswith("\\"))
POINTS = st.tuples(WORDS, st.dictionaries(WORDS, WORDS, max_size=2), WORDS)


@QUICK
@given(st.lists(POINTS, min_size=1, max_size=4, unique_by=lambda p: (p[0], frozenset(p[1].items()), p[2])), st.text())
def test_what_the_real_client_writes_is_read_and_no_two_series_meet(points, remark):
    lines = [
        Point.from_dict({"measurement": name, "tags": tags, "fields": {field: i / 4, "zz": remark}, "time": 1000})
        for i, (name, tags, field) in enumerate(points)
    ]
    batches = batches_of(parse("\n".join(line.to_line_protocol() for line in lines))).values()
    numbers = [(batch.series.labels, batch.values) for batch in batches if not batch.series.metric.endswith(".zz")]
    assert numbers == [(p[1], [i / 4]) for i, p in enumerate(points)]


_WORDS = st.text('ab\\ ,="#.\t\u2003é', min_size=1, max_size=3) | st.sampled_from(["m", "v", "w", r"a\ b"])
_NUMBERS = st.from_regex(r"[-+]?[0-9]{0,21}(\.[0-9]{0,18})?(e[-+]?[0-9]{1,3})?[iu]?", fullmatch=True)
_NUMBERS |= st.floats().map(repr) | st.decimals(-1000, 1000, places=2).map(str) | st.integers().map("{}i".format)
_LINES = st.builds(
    lambda name, tags, fields, time, end: f"{name}{''.join(tags)} {','.join(fields)}{time}{end}",
    _WORDS,
    st.lists(st.builds(",{}={}".format, _WORDS, _WORDS), max_size=1),
    st.lists(st.builds("{}={}".format, _WORDS, _NUMBERS), min_size=1, max_size=2),
    st.just("") | st.integers(0, 19).flatmap(lambda digits: st.integers(-1, 10**digits)).map(" {}".format),
    st.sampled_from(["\n", "\n", "\r\n", " \n", ""]),
)


@QUICK
@given(st.lists(_LINES, max_size=6).map("".join), st.sampled_from(["ns", "s", "h", "auto"]))
def test_the_quick_way_for_plain_lines_reads_what_the_general_one_does(text, precision):
    quick = parse(text, precision)
    with mock.patch("service.ingest.plain_lines.PlainLines.cut", return_value=None):
        general = parse(text, precision)
    assert repr((sorted(batches_of(quick).items()), quick.faults)) == repr(
        (sorted(batches_of(general).items()), general.faults)
    )
