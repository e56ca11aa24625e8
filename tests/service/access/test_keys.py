import base64
import re
import time

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from service.access.keys import Keyring
from service.app import create_app
from service.settings import Settings
from service.settings.config_file import ConfigError
from tests.support.events import emit, follow
from tests.support.receiver import Receiver
from tests.support.redis_server import RedisServer
from tests.support.server import Server
from tests.support.webhooks import Hook

KEYS = {scope: f"{scope}-0123456789+abc/def=" for scope in ("ingest", "read", "admin")}
API_KEYS = ",".join(f"{scope}:{key}" for scope, key in KEYS.items())


def bearer(scope):
    return {"Authorization": f"Bearer {KEYS[scope]}"}


@pytest.fixture(scope="module")
def server():
    with RedisServer() as redis, Server(redis_url=redis.url, api_keys=API_KEYS) as running:
        yield running


@pytest.mark.parametrize(
    ("request_line", "needed"),
    [
        ("POST /v1/streams/a/observations", "ingest"),
        ("POST /v1/streams/EUR%2FUSD/observations", "ingest"),
        ("POST /v1/observations", "ingest"),
        ("POST /api/v2/write", "ingest"),
        ("POST /write", "ingest"),
        ("POST /api/v1/write", "ingest"),
        ("GET /v1/streams", "read"),
        ("GET /v1/streams/a/history", "read"),
        ("GET /v1/alarms", "read"),
        ("GET /v1/events?after=x", "read"),
        ("GET /metrics", "read"),
        ("POST /v1/bounds/threshold", "read"),
        ("POST /v1/analyses/segmentation", "read"),
        ("PUT /v1/streams/a", "admin"),
        ("PUT /v1/streams/a/observations", "admin"),
        ("DELETE /v1/streams/a%2Fobservations", "admin"),
        ("POST /v1/streams/a%2Fobservations", "admin"),
        ("POST /v1/streams/a%2Fobservations/reset", "admin"),
        ("POST /v1/alarms/1/ack", "admin"),
        ("GET /v1/webhooks", "admin"),
        ("GET /v1/%77ebhooks", "admin"),
        ("GET /v1/webhooks/a/secret", "admin"),
    ],
)
def test_each_route_takes_its_scope_and_admin_and_no_other(api, request_line, needed):
    method, path = request_line.split()
    refused = api.request(method, path)
    assert refused.status_code == 401 and refused.headers["www-authenticate"].startswith("Bearer")
    for scope in KEYS:
        status = api.request(method, path, headers=bearer(scope)).status_code
        assert status not in (401, 403, 500) if scope in (needed, "admin") else status == 403


def test_no_documented_route_is_open_by_oversight(api):
    document = api.get("/openapi.json").json()
    open_paths = {
        path
        for path, operations in document["paths"].items()
        for method in operations
        if api.request(method, re.sub(r"{\w+}", "x", path)).status_code != 401
    }
    assert (
        {"/healthz", "/readyz", "/v1/session"}
        <= open_paths
        <= {"/healthz", "/readyz", "/v1/session", "/ping", "/health"}
    )
    assert document["paths"]["/v1/webhooks"]["get"]["security"][0] == {"apiKey": ["admin"]}
    assert [api.get(path).status_code for path in ("/docs", "/docs/start.js")] == [200, 200]


def test_the_forms_that_influx_clients_use(api):
    key = KEYS["ingest"]
    for form in (
        {"headers": {"Authorization": f"Token {key}"}},
        {"headers": {"Authorization": f"Token telegraf:{key}"}},
        {"auth": ("telegraf", key)},
        {"params": {"db": "x", "u": "telegraf", "p": key}},
    ):
        assert api.post("/write", content="cpu load=1", **form).status_code == 204


@pytest.mark.parametrize(
    "header",
    [
        "Bearer",
        f"Bearer {KEYS['admin'][:-1]}",
        f"Bearer {KEYS['admin']}x",
        f"Digest {KEYS['admin']}",
        "Basic a",
        "Basic " + base64.b64encode(b":").decode(),
        b"Bearer \xff\xfe",
    ],
)
def test_a_wrong_key_is_a_401(api, header):
    assert api.get("/metrics", headers={"Authorization": header}).status_code == 401


def test_a_key_in_the_query_counts_only_where_a_header_cannot_be_set(api):
    assert api.get("/v1/webhooks", params={"api_key": KEYS["admin"]}).status_code == 401
    with follow(api, api_key=KEYS["read"]):
        pass


def test_websockets(server):
    url = f"{server.ws_url}/v1/streams/socket/ws"
    for headers, status in [({}, 401), (bearer("read"), 403)]:
        with pytest.raises(InvalidStatus) as refused:
            connect(url, additional_headers=headers, proxy=None)
        assert refused.value.response.status_code == status
    for query, headers in [("", bearer("ingest")), (f"?api_key={KEYS['ingest']}", {})]:
        with connect(url + query, additional_headers=headers, proxy=None) as socket:
            socket.send("[1.5]")
            assert '"accepted":1' in socket.recv(120)


def test_a_browser_session(server):
    with httpx.Client(base_url=server.url, trust_env=False, verify=False) as browser:
        assert browser.get("/v1/session").json() == {"keys_required": True, "scopes": []}
        assert browser.post("/v1/session").status_code == 401
        cookie = browser.post("/v1/session", headers=bearer("read")).headers["set-cookie"]
        assert "HttpOnly" in cookie and "SameSite=strict" in cookie and KEYS["read"] not in cookie
        assert browser.get("/v1/session").json()["scopes"] == ["read"]
        with follow(browser):
            pass
        assert browser.get("/v1/webhooks").status_code == 403
        assert browser.post("/v1/session").status_code == 401
        assert browser.get("/metrics", headers={"Origin": "http://localhost:1"}).status_code == 403
        browser.delete("/v1/session")
        assert browser.get("/metrics").status_code == 401


def test_a_session_works_on_any_replica_until_it_or_its_key_ends(monkeypatch):
    token = Keyring(API_KEYS).find(KEYS["read"].encode()).new_session().encode()
    assert Keyring(API_KEYS).find_session(token).scopes == {"read"}
    assert Keyring(f"admin:{KEYS['admin']}").find_session(token) is None
    assert Keyring(API_KEYS).find_session(token.replace(b"v1.", b"v1.9")) is None
    later = time.time() + 31 * 86_400
    monkeypatch.setattr(time, "time", lambda: later)
    assert Keyring(API_KEYS).find_session(token) is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hunter2hunter2hunter2", "Entry 1 .* must be SCOPE:KEY"),
        (f"{API_KEYS},hunter2hunter2hunter2:admin", "Entry 4 .* must be SCOPE:KEY"),
        ("admin:hunter2", "at least 16"),
        ("read:hunter2hunter2hunter2 ingest:hunter2hunter2hunter2", "twice"),
    ],
)
def test_malformed_keys_stop_the_start_and_are_not_quoted(text, cause):
    with pytest.raises(ConfigError, match=cause) as raised:
        create_app(Settings(api_keys=text))
    assert "hunter2" not in str(raised.value) + repr(Settings(api_keys=text))


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "example.com"])
def test_it_is_open_to_a_network_only_when_told(host):
    """The application is only built here; nothing listens."""
    for no_keys in ("", " , "):
        with pytest.raises(ConfigError, match="--allow-unauthenticated"):
            create_app(Settings(host=host, api_keys=no_keys))
    create_app(Settings(host=host, allow_unauthenticated=True))
    create_app(Settings(host=host, api_keys=API_KEYS))


def test_no_secret_reaches_the_log(spawn, redis_server):
    server = spawn("--redis-url", redis_server.url, api_keys=API_KEYS, log_level="debug", webhook_retry_for=0)
    api = server.api
    api.post("/write", params={"p": KEYS["ingest"]}, content="bad line")
    api.get("/v1/streams", params={"api_key": KEYS["read"]})
    with connect(f"{server.ws_url}/v1/streams/a/ws?api_key={KEYS['ingest']}", proxy=None):
        pass
    with pytest.raises(InvalidStatus):
        connect(f"{server.ws_url}/v1/streams/a/ws", additional_headers=bearer("read"), proxy=None)
    api.headers.update(bearer("admin"))
    with Receiver(lambda received: (500, {}, received.path.encode())) as receiver:
        hook = Hook(api, receiver.url.replace("//", "//ann:TOKEN@") + "/TOKEN?token=TOKEN")
        emit(redis_server.client)
        hook.wait("failed")
        with follow(api) as feed:
            assert server.stop() == 0
            with pytest.raises(EOFError):  # The feed was ended, and not cut off after a time-out.
                feed.take(1)

    log = server.log()
    assert "Gave up on a delivery" in log and "Traceback" not in log and '"logger": "uvicorn' not in log
    assert not [secret for secret in ("0123456789", "TOKEN", hook.secret[6:]) if secret in log]
