"""The TOML file that gives rules, webhooks and MQTT subscriptions at start."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

_SECTIONS = ("rules", "webhooks", "mqtt")


class ConfigError(Exception):
    """The service cannot start as it is set up. The message says what to change."""


def read_config(path: Path | None) -> dict[str, list[dict[str, Any]]]:
    """The file's tables, by section. Each feature checks its own."""
    try:
        config = tomllib.loads(_text(path)) if path else {}
    except UnicodeError:
        raise ConfigError(f"Cannot read {path} as text. Save it as UTF-8.") from None
    except (OSError, ValueError) as error:
        raise ConfigError(f"Cannot read {path}: {error}") from error
    for section, tables in config.items():
        if section not in _SECTIONS:
            raise ConfigError(
                f"{path}: unknown section {section!r}. The file takes [[rules]], [[webhooks]] and [[mqtt]]."
            )
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise ConfigError(f"{path}: write each entry of {section} as a [[{section}]] table.")
    return {section: config.get(section, []) for section in _SECTIONS}


def _text(path: Path) -> str:
    """Windows PowerShell's `>` writes UTF-16."""
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content:
        raise UnicodeError
    return content.decode("utf-8-sig")
