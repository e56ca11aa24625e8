from ipaddress import IPv4Network, IPv6Network
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, Field, IPvAnyNetwork
from pydantic_settings import NoDecode

from service.settings.access import split_commas

Network = IPv4Network | IPv6Network


class WebhooksSettings(BaseModel):
    webhook_allowed_networks: Annotated[list[IPvAnyNetwork], NoDecode, BeforeValidator(split_commas)] = Field(
        [], description="Private, loopback or link-local networks that webhooks may reach, such as 10.0.0.0/8."
    )
    webhook_timeout: float = Field(15, gt=0, le=300, description="Seconds that a receiver has to answer.")
    webhook_first_retry: float = Field(
        1, gt=0, le=3600, description="Seconds before the first retry. Each wait doubles, up to an hour."
    )
    webhook_retry_for: float = Field(
        3 * 86_400, ge=0, le=365 * 86_400, description="Seconds for which a delivery is retried before it has failed."
    )
    webhook_history: int = Field(
        1000, ge=100, description="Delivered deliveries that each webhook keeps in its log, and as many failed ones."
    )
    max_webhooks: int = Field(100, ge=1, description="Webhooks that may exist.")
    max_pending_deliveries: int = Field(
        1_000_000, ge=1, description="Deliveries that may wait for one webhook. Past that, the oldest fails."
    )
    max_pending_bytes: int = Field(
        2**27, ge=1, description="Bytes of packed events for all webhooks. Past that, the longest queue's oldest fails."
    )
