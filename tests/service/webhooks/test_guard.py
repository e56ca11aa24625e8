"""Addresses other than loopback go only to the policy, a pure function. What connects knows only our servers."""

import asyncio
import socket
import ssl
import subprocess
import threading
from datetime import UTC, datetime
from ipaddress import ip_address, ip_network

import pytest

from service.settings import Settings
from service.webhooks import sender as sender_module
from service.webhooks.guard import AddressPolicy, ForbiddenAddress
from service.webhooks.models import Subscription, new_secret
from service.webhooks.notices import Notice
from service.webhooks.sender import Sender
from tests.support.events import emit
from tests.support.webhooks import Hook

EVENT = Notice(id="e", type="alarm.raised", timestamp="", stream="s", labels={}, notify=True, data={})
ON_A_NETWORK = {"host": "0.0.0.0", "allow_unauthenticated": True}  # Only a setting here: nothing listens on it.


@pytest.mark.parametrize(
    "address",
    [
        *("0.0.0.0", "0.1.2.3", "10.0.0.1", "100.64.0.1", "169.254.1.1", "172.16.0.1", "172.31.255.255"),
        *("192.0.0.192", "192.168.1.1", "198.18.0.1", "224.0.0.1", "255.255.255.255"),
        *("::", "fe80::1", "fc00::1", "fd12::1", "fec0::1", "ff02::1"),
        *("::ffff:10.0.0.1", "::10.0.0.1", "64:ff9b::a00:1", "64:ff9b::7f00:1", "64:ff9b:1::1", "2002:a00:1::"),
        "2001::1",
    ],
)
def test_the_policy_refuses(address):
    assert not AddressPolicy(allow_loopback=True).allows(ip_address(address))


@pytest.mark.parametrize("address", ["172.32.0.1", "11.0.0.1", "2600::1", "::ffff:11.0.0.1", "64:ff9b::b00:1"])
def test_the_policy_allows_public_addresses(address):
    assert AddressPolicy(allow_loopback=False).allows(ip_address(address))


@pytest.mark.parametrize("address", ["127.0.0.1", "127.9.9.9", "::1", "::ffff:127.0.0.1"])
def test_the_policy_allows_loopback_only_when_told(address):
    assert [AddressPolicy(allowed).allows(ip_address(address)) for allowed in (False, True)] == [False, True]


def test_the_policy_allows_exactly_the_networks_given():
    policy = AddressPolicy(False, (ip_network("10.1.0.0/16"),))
    policy.check_host("10.1.2.3")
    with pytest.raises(ForbiddenAddress, match="DRIFTWIRE_WEBHOOK_ALLOWED_NETWORKS"):
        policy.check_host("10.2.0.1")


def subscription(url):
    return Subscription(id="w", url=url, secret=new_secret(), created_at=datetime.now(UTC))


def send(url, resolver, times=1, **settings):
    async def run():
        sender = Sender(Settings(**settings), resolver)
        try:
            return [await sender.send(subscription(url), EVENT) for _ in range(times)]
        finally:
            await sender.close()

    return asyncio.run(run())


def test_a_name_is_judged_by_its_address(receive):
    receiver = receive()
    url = f"http://localhost:{receiver.port}/"
    (refused,) = send(url, lambda host: ["127.0.0.1"], **ON_A_NETWORK)
    assert "127.0.0.1 is not a public address" in refused.error
    assert receiver.connections == 0

    assert send(url, lambda host: ["127.0.0.1"])[0].error is None
    assert receiver.requests[0].headers["host"] == f"localhost:{receiver.port}"


def test_the_address_that_was_checked_is_the_one_connected_to(receive):
    """The system would resolve the name to the forbidden server, and so does the stand-in's second answer."""
    forbidden = receive()
    allowed = receive(lambda _: (200, {"Connection": "close"}, b""), host="127.0.0.2", port=forbidden.port)
    replies = iter([["127.0.0.1", "127.0.0.2"], ["127.0.0.1"]])
    settings = {**ON_A_NETWORK, "webhook_allowed_networks": "127.0.0.2/32"}
    first, second = send(f"http://localhost:{forbidden.port}/", lambda host: next(replies), 2, **settings)

    assert first.error is None and "not a public address" in second.error
    assert (len(allowed.requests), forbidden.connections) == (1, 0)


def test_the_next_address_is_tried_when_one_refuses(receive):
    receiver = receive()
    with socket.socket() as closed:
        closed.bind(("127.0.0.2", receiver.port))
        assert send(f"http://localhost:{receiver.port}/", lambda host: ["127.0.0.2", "127.0.0.1"])[0].error is None


def test_an_unknown_name_is_said_to_be(receive):
    def resolver(host):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    assert "host name was not found" in send(f"http://localhost:{receive().port}/", resolver)[0].error


def test_a_name_server_that_hangs_delays_no_other_webhook(receive):
    url, released = f"http://localhost:{receive().port}/", threading.Event()

    async def run():
        stuck = Sender(Settings(webhook_timeout=200), lambda host: released.wait(200) and ["127.0.0.1"])
        other = Sender(Settings(), lambda host: ["127.0.0.1"])
        waiting = asyncio.gather(*(stuck.send(subscription(url), EVENT) for _ in range(8)))
        await asyncio.sleep(0.05)
        outcome = await other.send(subscription(url), EVENT)
        assert outcome.error is None and not waiting.done()
        released.set()
        await waiting
        await asyncio.gather(stuck.close(), other.close())

    asyncio.run(run())


def test_tls_is_verified_against_the_name(receive, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=localhost -addext"
    names = ["subjectAltName=DNS:localhost", "-keyout", key, "-out", certificate]
    subprocess.run([*command.split(), *names], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    port = receive(tls=context).port

    def error(host):
        return send(f"https://{host}:{port}/", lambda host: ["127.0.0.1"])[0].error

    assert "certificate verify failed" in error("localhost")
    monkeypatch.setattr(sender_module, "_tls_context", lambda: ssl.create_default_context(cafile=certificate))
    assert error("localhost") is None
    assert "mismatch" in error("127.0.0.1")


def test_a_service_on_a_network_refuses_loopback_when_added_and_when_sent(serve, redis_server, receive):
    receiver, local = receive(), serve()
    hook = Hook(local.api, receiver.url)
    local.stop()

    hook.api = serve(**ON_A_NETWORK, webhook_retry_for=0).api
    for method, path in [("POST", "/v1/webhooks"), ("PATCH", hook.path)]:
        reply = hook.api.request(method, path, json={"url": receiver.url})
        assert (reply.status_code, reply.json()["field"]) == (422, "url")
    emit(redis_server.client)
    assert "not a public address" in hook.wait("failed")[0]["error"]
    assert hook.api.post(f"{hook.path}/test").json()["status"] == "failed"
    assert receiver.connections == 0
