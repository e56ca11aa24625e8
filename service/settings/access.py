from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, SecretStr
from pydantic_settings import NoDecode


def split_commas(value: object) -> object:
    return [part.strip() for part in value.split(",") if part.strip()] if isinstance(value, str) else value


def _web_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.query or parts.fragment or parts.username:
        raise ValueError("must be an address such as https://driftwire.example.com")
    return url.rstrip("/")


WebAddress = Annotated[str, AfterValidator(_web_address)]


class AccessSettings(BaseModel):
    api_keys: SecretStr = Field(
        SecretStr(""),
        description="API keys as SCOPE:KEY, separated by commas. SCOPE is ingest, read, admin or ingest+read.",
    )
    allow_unauthenticated: bool = Field(
        False, description="Run without API keys on an address other than loopback: whoever reaches it may do anything."
    )
    public_url: WebAddress | None = Field(
        None, description="The address at which people open the dashboard. Links in messages start with it."
    )
    allowed_hosts: Annotated[list[str], NoDecode, BeforeValidator(split_commas)] = Field(
        [], description="Names accepted in the Host header, besides loopback and the host of public_url."
    )
    allowed_origins: Annotated[list[WebAddress], NoDecode, BeforeValidator(split_commas)] = Field(
        [], description="Other sites whose pages may call the API, such as https://grafana.example.com."
    )
    rate_limit: float = Field(
        20_000,
        ge=0,
        allow_inf_nan=False,
        description="Requests a second that a worker takes from one key, or one address without a key. 0: no limit.",
    )
