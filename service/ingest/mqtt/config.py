"""The `[[mqtt]]` tables of the configuration file."""

import os
import re
import ssl
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AnyUrl,
    BaseModel,
    Field,
    SecretStr,
    UrlConstraints,
    ValidationError,
    field_validator,
    model_validator,
)

from service.common.problems import invalid
from service.settings.config_file import ConfigError
from service.storage.streams.definition import MAX_LABELS
from service.storage.streams.series import MetricType

_PLACEHOLDER = re.compile(r"\{(topic|\d+)\}")
_Text = Annotated[str, Field(min_length=1, max_length=200)]


class Subscription(BaseModel, extra="forbid"):
    topic: str = Field(min_length=1, max_length=1000)
    stream: _Text = "{topic}"
    labels: dict[_Text, _Text] = Field({}, max_length=MAX_LABELS)
    fields: list[_Text] = ["*"]
    type: MetricType | None = None
    time_field: str | None = None
    timezone: ZoneInfo | None = None

    @field_validator("topic")
    @classmethod
    def _well_formed(cls, topic: str) -> str:
        *inner, last = topic.split("/")
        if "#" in inner or any(len(level) > 1 and re.search("[+#\0]", level) for level in (*inner, last)):
            raise ValueError("+ stands for one whole level, and # for the last ones, as in tele/+/SENSOR or plant/#.")
        if topic.startswith("$share/"):
            raise ValueError("Leave out $share: it would reorder readings, and replicas take each message once anyway.")
        return topic

    @model_validator(mode="after")
    def _placeholders_exist(self) -> Self:
        for template in (self.stream, *self.labels.values()):
            for name in _PLACEHOLDER.findall(template):
                if name != "topic" and not 1 <= int(name) <= self.pattern.groups:
                    raise ValueError(f"{{{name}}} stands for no wildcard of the topic {self.topic}.")
        return self

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        """Of the topics that it takes, with a group for each wildcard."""
        levels = re.escape(self.topic).replace(r"\+", "([^/]*)").replace(r"/\#", "(?:/(.*))?").replace(r"\#", "(.*)")
        return re.compile(levels, re.DOTALL)


def filled(template: str, topic: re.Match[str]) -> str:
    return _PLACEHOLDER.sub(lambda found: topic[0 if found[1] == "topic" else int(found[1])] or "", template)


class Broker(BaseModel, extra="forbid"):
    url: Annotated[AnyUrl, UrlConstraints(allowed_schemes=["mqtt", "mqtts"], host_required=True)]
    subscriptions: list[Subscription] = Field(min_length=1)
    username: str | None = None
    password: SecretStr | None = None
    password_env: str | None = None
    client_id: _Text | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.url.username or self.url.password or self.url.path not in (None, "/"):
            raise ValueError("url is only mqtt://HOST:PORT or mqtts://HOST:PORT. Give username and password apart.")
        if self.password_env:
            if self.password_env not in os.environ:
                raise ValueError("password_env names a variable that is not set.")
            self.password = SecretStr(os.environ[self.password_env])
        if self.password and not self.username:
            raise ValueError("A password needs a username.")
        if self.url.scheme == "mqtt" and (self.ca_file or self.cert_file):
            raise ValueError("Certificates need a url that starts with mqtts://.")
        try:
            self.tls()
        except OSError as error:
            raise ValueError(f"Cannot use ca_file, cert_file or key_file: {error}") from None
        return self

    @property
    def address(self) -> tuple[str, int]:
        return (self.url.host or "").strip("[]"), self.url.port or (8883 if self.url.scheme == "mqtts" else 1883)

    @property
    def name(self) -> str:
        """Ties it to its session from one start to the next."""
        user = self.client_id or self.username
        return "{}{}:{}".format(f"{user}@" if user else "", *self.address)

    def tls(self) -> ssl.SSLContext | None:
        """Reads the files anew, since certificates are renewed."""
        if self.url.scheme == "mqtt":
            return None
        context = ssl.create_default_context(cafile=self.ca_file)
        if self.cert_file:
            context.load_cert_chain(self.cert_file, self.key_file, password="")
        return context


def parse_brokers(tables: list[dict[str, Any]], file: Path | None) -> list[Broker]:
    """Raises ConfigError, which names the table and the field, and never a password."""
    brokers: dict[str, Broker] = {}
    for number, table in enumerate(tables, 1):
        try:
            broker = Broker.model_validate(table)
        except ValidationError as error:
            raise ConfigError(f"{file}: mqtt {number}: {invalid(error.errors()[-1])}") from None
        if brokers.setdefault(broker.name, broker) is not broker:
            raise ConfigError(f"{file}: mqtt {number}: {broker.name} is there twice. Put its subscriptions together.")
    return list(brokers.values())
