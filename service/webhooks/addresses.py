"""Refuses, when a webhook is set up, an address to which nothing could be sent."""

import httpx

from service.access.sites import is_loopback
from service.common.problems import Problem
from service.settings import Settings
from service.webhooks.apprise_sender import UNUSABLE, AppriseSender
from service.webhooks.fields import WebhookFields
from service.webhooks.guard import AddressPolicy, ForbiddenAddress


def address_policy(settings: Settings) -> AddressPolicy:
    return AddressPolicy(is_loopback(settings.host), tuple(settings.webhook_allowed_networks))


def check_http_address(webhook: WebhookFields, settings: Settings) -> None:
    if webhook.format != "apprise":
        _check_host(httpx.URL(webhook.url).host, settings)


async def check_address(webhook: WebhookFields, settings: Settings) -> None:
    """Raises a 422. Only Apprise can read its URLs, which takes about a second."""
    if webhook.format != "apprise":
        return check_http_address(webhook, settings)
    apprise = AppriseSender(address_policy(settings), settings.webhook_timeout)
    try:
        host = await apprise.host_of(webhook.url)
    except (OSError, EOFError):
        raise Problem(503, "The process that runs Apprise has failed. Try again.") from None
    finally:
        await apprise.close()
    if host is None:
        raise Problem(422, f"url: {UNUSABLE}", "url")
    _check_host(host.strip("[]"), settings)


def _check_host(host: str, settings: Settings) -> None:
    try:
        address_policy(settings).check_host(host)
    except ForbiddenAddress as error:
        raise Problem(422, f"url: {error}", "url") from None
