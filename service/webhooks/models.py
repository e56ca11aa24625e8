import base64
import binascii
import secrets
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal

import httpx
from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, StringConstraints

from service.events.models import Event, NoticeType, Patterns, StreamFilter

Format = Literal["standard", "slack", "alertmanager"]
Status = Literal["pending", "delivered", "failed"]
_DEFAULT_EVENTS: list[NoticeType] = ["alarm.raised", "stream.silent", "stream.resumed"]
_SECRET_PREFIX = "whsec_"
_OVERLAP_SECONDS = 86_400
_MOST_OLD_SECRETS = 4


def new_secret() -> str:
    return _SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def _check_secret(secret: str) -> str:
    text = secret.removeprefix(_SECRET_PREFIX).rstrip("=")
    try:
        size = len(base64.b64decode(text + "=" * (-len(text) % 4), validate=True))
    except (binascii.Error, ValueError):
        size = 0
    if not secret.startswith(_SECRET_PREFIX) or not 24 <= size <= 64:
        raise ValueError("must be whsec_ and then 24 to 64 bytes in base64; `openssl rand -base64 32` makes those")
    return secret


def _check_url(text: str) -> str:
    # No part of the URL goes into a message: it may hold a token.
    try:
        url = httpx.URL(text)
        valid = url.scheme in ("http", "https") and url.host and b"%" not in url.raw_host
        valid = valid and (url.port is None or 0 < url.port < 65536)
    except (httpx.InvalidURL, UnicodeError):
        valid = False
    if not valid:
        raise ValueError("must be an http:// or https:// address with a host, such as https://example.com/hook")
    return text


Secret = Annotated[str, StringConstraints(max_length=100), AfterValidator(_check_secret)]
Url = Annotated[str, StringConstraints(strip_whitespace=True, max_length=4000), AfterValidator(_check_url)]
EventTypes = Annotated[list[NoticeType], Field(min_length=1, max_length=16)]
Description = Annotated[str, StringConstraints(max_length=500)]


def _example(example: dict[str, Any], **config: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [example]}, **config)  # type: ignore[typeddict-item]


class WebhookFields(StreamFilter):
    """What a user chooses."""

    url: Url = Field(repr=False, description="Where to POST. A user name and password in it are sent as Basic auth.")
    format: Format = Field("standard", description="Standard Webhooks, Slack's incoming webhooks, or Alertmanager.")
    events: EventTypes = Field(_DEFAULT_EVENTS, description="The types of event to send.")
    description: Description = ""
    enabled: bool = Field(True, description="A disabled webhook takes no new events, and its queue waits.")


class NewWebhook(WebhookFields):
    model_config = _example({"url": "http://127.0.0.1:9000/hook", "streams": "plant-*", "skip_routine": True})

    secret: Secret | None = Field(None, repr=False, description="Your own signing secret; one is made if left out.")


class WebhookChange(BaseModel):
    """Fields that are left out, or null, stay as they are."""

    model_config = _example({"streams": ["plant-*", "pump-7"], "enabled": True}, extra="forbid")

    url: Url | None = None
    format: Format | None = None
    streams: Patterns | None = None
    labels: dict[str, str] | None = None
    events: EventTypes | None = None
    skip_routine: bool | None = None
    description: Description | None = None
    enabled: bool | None = None


class _Described(WebhookFields):
    model_config = ConfigDict(extra="ignore")

    id: str
    created_at: datetime
    source: Literal["api", "file"] = Field("api", description="`file` if it comes from the configuration file.")
    disabled_reason: str | None = Field(None, description="Why the service disabled it, if it did.")


class Subscription(_Described):
    """A webhook as it is stored."""

    version: int = 1
    secret: str = Field(repr=False)
    old_secrets: dict[str, datetime] = Field({}, repr=False)  # Each with the end of its overlap.

    def wants(self, event: Event) -> bool:
        return self.enabled and event.type in self.events and self.admits(event)

    def rotated(self, secret: str, overlap_seconds: int = _OVERLAP_SECONDS) -> "Subscription":
        """With a new secret. The old ones go on signing for the overlap, and none for longer."""
        now = datetime.now(UTC)
        end = now + timedelta(seconds=overlap_seconds)
        ends = {old: min(until, end) for old, until in (self.old_secrets | {self.secret: end}).items()}
        kept = [(old, until) for old, until in ends.items() if until > now and old != secret]
        return self.model_copy(update={"secret": secret, "old_secrets": dict(kept[-_MOST_OLD_SECRETS:])})


class Health(BaseModel):
    pending: int = Field(description="Deliveries that wait or are being retried.")
    failed: int = Field(description="Deliveries in the log that were given up.")
    last_attempt_at: datetime | None
    last_error: str | None = Field(description="Why the last attempt failed; null if it succeeded.")


_WEBHOOK = {
    "id": "wh_3f9a1c0b7d2e4a58",
    "url": "http://127.0.0.1:9000/hook",
    "streams": "plant-*",
    "created_at": "2026-01-01T00:00:00Z",
    "pending": 0,
    "failed": 0,
    "last_attempt_at": None,
    "last_error": None,
}
_SECRET = {"secret": "whsec_" + "A" * 43 + "="}


class Webhook(Health, _Described):
    model_config = _example(_WEBHOOK)


class WebhookWithSecret(Webhook):
    model_config = _example(_WEBHOOK | _SECRET)

    secret: str


class SigningSecret(BaseModel):
    model_config = _example(_SECRET)

    secret: str


class Rotation(BaseModel):
    model_config = _example({"overlap_seconds": 3600}, extra="forbid")

    secret: Secret | None = Field(None, description="The new secret; one is made if left out.")
    overlap_seconds: int = Field(
        _OVERLAP_SECONDS, ge=0, le=30 * 86_400, description="How long old secrets go on signing too."
    )


class Attempt(BaseModel):
    time: datetime
    duration_ms: int
    status_code: int | None = Field(None, description="The receiver's HTTP status; null if it did not answer.")
    error: str | None = None
    response: str | None = Field(None, description="The start of the receiver's answer to a failed attempt.")


class Delivery(BaseModel):
    model_config = _example(
        {
            "id": "test_5c1d9e0f3b7a2648",
            "type": "webhook.test",
            "stream": None,
            "summary": "This is a test message from driftwire.",
            "status": "delivered",
            "error": None,
            "created_at": "2026-01-01T00:00:00Z",
            "next_attempt_at": None,
            "attempt_count": 1,
            "attempts": [{"time": "2026-01-01T00:00:00Z", "duration_ms": 12, "status_code": 204}],
        }
    )

    id: str = Field(description="The event's id, which every attempt sends as `webhook-id`.")
    type: str
    stream: str | None
    summary: str
    status: Status
    error: str | None = Field(description="Why it has not arrived.")
    created_at: datetime
    next_attempt_at: datetime | None
    attempt_count: int
    attempts: list[Attempt] = Field(description="The last ten, oldest first.")


class Replay(BaseModel):
    model_config = _example({"status": "failed", "since": "2026-01-01T00:00:00Z"}, extra="forbid")

    status: Status = Field("failed", description="Which deliveries to send now.")
    since: AwareDatetime | None = Field(None, description="Only those created at this time or later.")


class Replayed(BaseModel):
    model_config = _example({"replayed": 12})

    replayed: int


class WebhookPage(BaseModel):
    items: list[Webhook]
    next: str | None


class DeliveryPage(BaseModel):
    items: list[Delivery]
    next: str | None
