"""The commands and programs of docs/python.md, as they stand there."""

import re
import shlex
from pathlib import Path

from tests.support.commands import STEP, run, write_csv

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text()


def test_the_page_can_be_followed(server, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DRIFTWIRE_URL", server.url)
    file = write_csv(tmp_path / "pump.csv", pressure=STEP + 20)
    commands = "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)).splitlines()
    assert len(commands) == 4
    for command in commands:
        result = run(*shlex.split(command.rpartition("driftwire ")[2]), input=file.read_bytes())
        assert result.exit_code == 0 and "300" in result.stdout, command
    exec("".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)), {})
    printed = capsys.readouterr().out
    assert "pressure rose from" in printed and "[300]" in printed and "pump-9 rose from" in printed
    assert server.api.get("/v1/streams/pump-9").json()["next_index"] == 601
