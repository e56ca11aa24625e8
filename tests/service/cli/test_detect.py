from xml.etree import ElementTree

import pytest

import detectors
from tests.support.commands import STEP, run, run_json, write_csv

HOSTILE = "[red]$x^$ \x1b]0;title\x07 <b>"


@pytest.fixture
def step(tmp_path):
    return write_csv(tmp_path / "step.csv", pressure=STEP)


def test_the_alarms_are_those_of_the_library(step):
    (expected,) = detectors.create({"arl": 5000, "warmup": 150, "seed": 3}).update(STEP)
    result = run_json("detect", step, "--arl", 5000, "--warmup", 150, "--option", "seed=3")
    (alarm,) = result["alarms"]
    assert (alarm["index"], alarm["statistic"]) == (expected.index, expected.statistic)
    assert alarm["threshold"] == expected.threshold
    assert (alarm["change_index"], alarm["change_time"]) == (300, "2024-01-01T05:00:00Z")
    assert result["source"]["columns"] == ["pressure"]


def test_results_go_to_stdout_and_notes_to_stderr(step):
    result = run("detect", "-", input=step.read_bytes())
    alarm, total = result.stdout.splitlines()
    assert alarm.startswith("2024-01-01 05:0") and "began at 300" in alarm and "pressure rose from" in alarm
    assert total == "1 alarm in 600 rows."
    assert "Read 600 rows of 'pressure', with times from 'time'." in result.stderr


def test_the_column_that_moved_is_named(tmp_path):
    (alarm,) = run_json("detect", write_csv(tmp_path / "pump.csv", flow=[1.5] * 600, pressure=STEP))["alarms"]
    assert alarm["summary"].startswith("pump.csv: pressure rose")


def test_durations_become_rows(step):
    options = run_json("detect", step, "--false-alarm-every", "7d", "--period", "1h")["detector"]
    assert (options["arl"], options["period"]) == (7 * 24 * 60, 60)


def test_a_file_shorter_than_the_warm_up_says_so(tmp_path):
    assert "ends during the warm-up" in run("detect", write_csv(tmp_path / "a.csv", v=STEP[:20])).stderr


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--method", "magic"], "unknown method 'magic'"),
        (["--option", "degree"], "NAME=VALUE"),
        (["--column", "flow"], "no column 'flow'"),
        (["--period", "soon"], "--period"),
        (["--header-row", "-1"], "--header-row"),
        (["--time-column", "none", "--period", "1d"], "has no times"),
        (["--plot", "out.bmp"], ".png"),
        (["--plot", "no/such/folder/out.png"], "no folder"),
    ],
)
def test_bad_flags(step, flags, said):
    result = run("detect", step, *flags)
    assert (result.exit_code, result.stdout) == (1, "")
    assert said in result.stderr


def test_a_bad_file_names_the_flag_that_settles_it(tmp_path):
    assert "Cannot read" in run("detect", tmp_path / "absent.csv").stderr
    assert "--date-order dmy" in run("detect", "-", input="date,v\n01/02/2024,1\n02/02/2024,7\n").stderr


@pytest.mark.parametrize("command", ["detect", "segment"])
def test_a_users_text_stays_text(tmp_path, command):
    picture = tmp_path / "out.svg"
    result = run(command, write_csv(tmp_path / "$a^$.csv", **{HOSTILE: STEP}), "--plot", picture)
    assert result.exit_code == 0
    assert r"[red]$x^$ \x1b]0;title\x07 <b>" in result.stdout
    assert "\x1b" not in result.output
    ElementTree.parse(picture)
    assert "$x^$" in picture.read_text()


@pytest.mark.parametrize("command", ["detect", "segment"])
def test_the_change_is_drawn_where_it_is(tmp_path, command):
    from matplotlib.image import imread

    picture = tmp_path / "out.png"
    assert run(command, write_csv(tmp_path / "a.csv", v=STEP[:400]), "--plot", picture).exit_code == 0
    red, green, blue, _ = imread(picture).transpose(2, 0, 1)
    orange_per_column = ((red > 0.7) & (green < 0.5) & (blue < 0.3)).sum(axis=0)
    assert orange_per_column.max() > 200
    assert orange_per_column.argmax() / len(orange_per_column) == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize(("usual", "rare", "flags"), [("ok", "error", []), (200, 500, ["--method", "categorical"])])
def test_labels_and_codes(tmp_path, usual, rare, flags):
    file = write_csv(tmp_path / "log.csv", status=[rare if value > 2.5 else usual for value in STEP])
    (alarm,) = run_json("detect", file, *flags)["alarms"]
    assert alarm["summary"].startswith(f"status: the share of {rare} rose")
    assert alarm["change_index"] == pytest.approx(300, abs=5)
