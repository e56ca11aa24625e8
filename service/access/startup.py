import logging
from urllib.parse import urlsplit

from service.access.keys import Keyring
from service.access.sites import is_loopback
from service.settings import Settings
from service.settings.config_file import ConfigError

log = logging.getLogger(__name__)


def check_access(settings: Settings) -> None:
    """Raise ConfigError if the keys are malformed, or if the service would be open to a network by accident."""
    if Keyring(settings.api_keys.get_secret_value()).keys:
        return
    if not (is_loopback(settings.host) or settings.allow_unauthenticated):
        raise ConfigError(
            f"Refusing to listen on {settings.host or 'every address'} without API keys: anyone who reaches it could "
            'read and delete your data. Set DRIFTWIRE_API_KEYS="admin:$(openssl rand -hex 24)", or say that you mean '
            "it with --allow-unauthenticated (DRIFTWIRE_ALLOW_UNAUTHENTICATED=true)."
        )
    behind_a_proxy = settings.public_url and not is_loopback(urlsplit(settings.public_url).hostname or "")
    if behind_a_proxy or not is_loopback(settings.host):
        log.warning("There are no API keys (DRIFTWIRE_API_KEYS): whoever reaches this service may do anything.")
