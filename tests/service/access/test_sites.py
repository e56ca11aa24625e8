"""Names and addresses stand only in headers here; every request goes to the test's own server."""

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect


def status(api, **headers):
    return api.get(
        "/v1/session", headers={name.replace("_", "-"): value for name, value in headers.items()}
    ).status_code


@pytest.mark.parametrize("host", ["localhost", "LOCALHOST:8000", "127.0.0.1:1", "[::1]:8000"])
def test_loopback_needs_no_key(api, host):
    assert status(api, host=host) == 200
    assert api.get("/v1/session").json() == {"keys_required": False, "scopes": ["admin", "ingest", "read"]}


@pytest.mark.parametrize("host", ["other.example", "localhost.other.example", "127.0.0.1.example", "0.0.0.0", "["])
def test_a_foreign_host_is_refused_even_from_its_own_page(api, host):
    assert status(api, host=host) == status(api, host=host, origin=f"http://{host}") == 403


@pytest.mark.parametrize("origin", ["https://other.example", "http://127.0.0.1:1", "null", ""])
def test_a_foreign_origin_is_refused(server, origin):
    reply = server.api.post("/v1/streams/foreign/observations", json=[1], headers={"Origin": origin})
    assert reply.status_code == 403 and "DRIFTWIRE_ALLOWED_ORIGINS" in reply.json()["detail"]
    assert server.api.get("/v1/streams/foreign").status_code == 404
    with pytest.raises(InvalidStatus) as refused:
        connect(f"{server.ws_url}/v1/streams/foreign/ws", origin=origin, proxy=None)
    assert refused.value.response.status_code == 403


def test_its_own_page_and_a_followed_link_are_let_in(server):
    assert status(server.api, origin=server.url) == 200
    assert status(server.api, sec_fetch_site="cross-site", sec_fetch_mode="navigate") == 200
    assert status(server.api, sec_fetch_site="cross-site", sec_fetch_mode="no-cors") == 403


def test_named_hosts_and_origins(serve):
    api = serve(
        public_url="https://Watch.example:443/dw",
        allowed_hosts="a.example, b.example",
        allowed_origins="https://c.example",
    ).api
    assert [status(api, host=f"{name}.example:80") for name in ("watch", "b", "c")] == [200, 200, 403]
    assert [status(api, origin=f"https://{name}.example") for name in ("watch", "b", "c")] == [200, 403, 200]
    asking = {"Origin": "https://c.example", "Access-Control-Request-Method": "POST"}
    preflight = api.options("/v1/observations", headers=asking | {"Access-Control-Request-Headers": "authorization"})
    assert (preflight.status_code, preflight.headers["access-control-allow-origin"]) == (200, "https://c.example")


def test_on_a_network_any_host_will_do_unless_hosts_are_named(serve):
    settings = {"host": "0.0.0.0", "allow_unauthenticated": True}  # The fixture listens on loopback all the same.
    api = serve(**settings).api
    assert (status(api, host="driftwire:8000"), status(api, origin="https://other.example")) == (200, 403)
    api = serve(**settings, allowed_hosts="driftwire").api
    assert [status(api, host=host) for host in ("driftwire:8000", "192.0.2.1:8000", "other.example")] == [200, 200, 403]
