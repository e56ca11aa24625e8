"""docs/settings.md agrees with the code."""

import inspect
import re
from pathlib import Path
from pkgutil import resolve_name

from pydantic import SecretStr

from service.cli.serve import serve
from service.settings import Settings

ROOT = Path(__file__).parents[3]
SETTINGS, LIMITS = (ROOT / "docs" / "settings.md").read_text().split("## Fixed limits")
ROWS = re.findall(r"^\| `(\w+)`( ⚑)? \| (.+?) \|", SETTINGS, re.MULTILINE)
UNITS = {"": 1, "MiB": 2**20, "GiB": 2**30}

CONSTANTS = {
    "Characters in a stream's name": "common.names:MAX_NAME_LENGTH",
    "Characters in an idempotency key": "engine.batch:MAX_KEY_LENGTH",
    "Characters in a `categorical` value": "engine.values:MAX_LABEL_LENGTH",
    "Dimensions": "engine.values:MAX_DIMENSIONS",
    "Lists and objects in a body": "ingest.json_batch:_MOST_CONTAINERS",
    "Numbers in a batch, over all dimensions": "engine.intake:_MOST_NUMBERS",
    "Alarms from one batch": "engine.examine:_MOST_ALARMS",
    "Labels that a batch's alarms repeat": "engine.examine:_MOST_LABEL_BYTES",
    "Labels that a request's alarms repeat": "engine.batch:_LABEL_BYTES_OF_A_REQUEST",
    "Labels in a collector's request, once for each series": "ingest.samples:_MOST_LABEL_BYTES",
    "Streams in a request": "engine.batch:MOST_STREAMS",
    "Seconds for a body to arrive": "common.bodies:_LONGEST_UPLOAD",
    "Bodies of the largest size in each process": "common.bodies:_LARGEST_AT_ONCE",
    "Seconds of detector time for a batch, estimated": "engine.intake:_LONGEST_BATCH_SECONDS",
    "Seconds of detector time waiting for one stream": "engine.queue:_MOST_SECONDS_QUEUED",
    "Values waiting for a pending threshold": "engine.intake:_MOST_PENDING_VALUES",
    "Unanswered messages on a WebSocket": "ingest.socket:_MOST_MESSAGES",
    "Numbers in a stream's history": "engine.stream:_MOST_HISTORY_VALUES",
    "Rules": "storage.rules.book:MAX_RULES",
}


def documented(cell):
    if cell.startswith("`") or cell == "none":
        return cell.strip("`")
    number, _, unit = cell.replace(",", "").partition(" ")
    return float(number) * UNITS[unit]


def real(default):
    if default in (None, [], SecretStr("")):
        return "none"
    return default if type(default) in (int, float) else str(default).lower()


def test_every_setting_is_there_once_with_its_default():
    defaults = {name.upper(): real(field.default) for name, field in Settings.model_fields.items()}
    assert {name: documented(default) for name, _, default in ROWS} == defaults
    assert len(ROWS) == len(defaults)


def test_the_flags_are_marked():
    assert {name.lower() for name, flag, _ in ROWS if flag} == set(inspect.signature(serve).parameters)


def test_the_fixed_limits():
    rows = re.findall(r"^\| (.+?) \| ([\d,]+(?: MiB)?) \|", LIMITS, re.MULTILINE)
    assert {limit: documented(value) for limit, value in rows} == {
        limit: resolve_name(f"service.{constant}") for limit, constant in CONSTANTS.items()
    }


def test_no_page_or_message_names_a_setting_that_does_not_exist():
    patterns = ("README.md", "Dockerfile", "docker-compose.yml", "docs/*.md", "examples/*.*", "service/**/*.py")
    texts = (file.read_text() for pattern in patterns for file in ROOT.glob(pattern))
    named = {name.lower() for text in texts for name in re.findall(r"DRIFTWIRE_([A-Z_]+)", text)}
    of_clients = {"api_key", "url"}
    assert named - of_clients <= Settings.model_fields.keys()
