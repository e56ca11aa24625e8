"""Every setting of the service. Each is read from the variable DRIFTWIRE_<NAME>."""

from pathlib import Path
from typing import Literal

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from service.settings.access import AccessSettings
from service.settings.analyses import AnalysesSettings
from service.settings.events import EventsSettings
from service.settings.metrics import MetricsSettings
from service.settings.storage import StorageSettings, embedded_url
from service.settings.streams import StreamsSettings
from service.settings.webhooks import WebhooksSettings


class Settings(
    StorageSettings,
    StreamsSettings,
    AnalysesSettings,
    EventsSettings,
    WebhooksSettings,
    MetricsSettings,
    AccessSettings,
    BaseSettings,
):
    model_config = SettingsConfigDict(env_prefix="DRIFTWIRE_", env_ignore_empty=True, hide_input_in_errors=True)

    host: str = Field("127.0.0.1", description="The address to listen on.")
    port: int = Field(8000, ge=0, le=65535, description="The port to listen on.")
    workers: int = Field(1, ge=1, description="How many server processes to run.")
    config: Path | None = Field(None, description="A TOML file of rules, webhooks and MQTT brokers.")
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="The least level to log.")
    log_format: Literal["auto", "json", "text"] = Field(
        "auto", description="`auto` is text on a terminal, and one JSON object a line anywhere else."
    )
    max_body_bytes: int = Field(
        32 * 2**20, ge=1024, description="The largest request body or WebSocket message, also once unpacked."
    )
    shutdown_timeout: int = Field(25, ge=1, description="Seconds that requests in flight get to finish on SIGTERM.")

    @property
    def storage_url(self) -> str:
        """`redis_url`, or else the socket of the embedded Valkey."""
        return self.redis_url or embedded_url(self.data_dir)
