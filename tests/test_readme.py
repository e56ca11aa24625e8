"""The README's commands and code, against a real server, and the links of the manual."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.receiver import Receiver

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def test_the_commands(server, tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    _, observations, webhook, files = blocks(PAGES[0], "sh")  # The first is `make run` and `make test`.

    with Receiver() as receiver:

        def run(script):
            script = script.replace("http://127.0.0.1:8000", server.url).replace("http://127.0.0.1:9000/", receiver.url)
            # The README's noise is not seeded, and the test's is.
            script = script.replace("import random;", "import random; random.seed(1);")
            return subprocess.run(
                ["bash", "-ec", script], cwd=tmp_path, capture_output=True, text=True, check=True
            ).stdout

        assert re.search(r'"summary":"pump-7 rose from (19|20)\.\d+ to 2[23]\.\d', run(observations))
        assert '"secret":"whsec_' in run(webhook)
        assert run(files).count("rose from") >= 2
    assert (tmp_path / "flow.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("page", "printed"), [("README.md", "203 200 level up"), ("docs/detection.md", " 300 level up")]
)
def test_the_library_example(page, printed, capsys):
    exec(blocks(ROOT / page, "python")[0], {})
    assert printed in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
