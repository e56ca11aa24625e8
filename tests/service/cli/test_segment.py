import numpy as np
import pytest

import detectors
from tests.support.commands import STEP, run, run_json, write_csv


def test_the_result_is_that_of_the_library_with_times(tmp_path):
    result = run_json("segment", write_csv(tmp_path / "step.csv", v=STEP))
    assert result["change_points"] == [300]
    assert result["cost"] == detectors.segment(STEP).cost
    assert result["changes"][0]["time"] == result["segments"][1]["start_time"] == "2024-01-01T05:00:00Z"
    assert result["segments"][0]["end_time"] == "2024-01-01T04:59:00Z"


def test_the_table(tmp_path):
    lines = run("segment", write_csv(tmp_path / "step.csv", None, v=STEP + 1000)).stdout.splitlines()
    assert lines[0].split() == ["start", "95%", "interval", "rows", "v"]
    assert lines[2].startswith("300") and f"{STEP[300:].mean() + 1000:,.1f}"[:6] in lines[2]
    assert lines[3] == "2 segments in 600 rows. Change points: 300."


def test_the_number_of_segments_can_be_given(tmp_path):
    result = run_json("segment", write_csv(tmp_path / "step.csv", v=STEP), "--family", "gaussian", "--segments", 4)
    assert (result["family"], len(result["segments"])) == ("gaussian", 4)


def test_a_sequence_of_letters(tmp_path):
    random = np.random.default_rng(0)
    letters = [*random.choice(list("AAATTTCG"), 1000), *random.choice(list("ATCCCGGG"), 1000)]
    (tmp_path / "dna.fa").write_text(">dna\n" + "".join(letters))
    result = run_json("segment", tmp_path / "dna.fa", "--plot", tmp_path / "dna.pdf")
    assert result["change_points"] == [pytest.approx(1000, abs=15)]
    assert (tmp_path / "dna.pdf").read_bytes().startswith(b"%PDF")


def test_one_value_is_too_few():
    result = run("segment", "-", input="v\n1.5\n")
    assert result.exit_code == 1 and "2" in result.stderr.partition("Error:")[2]
