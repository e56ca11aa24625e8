import pytest
from standardwebhooks import Webhook

from service.settings.config_file import ConfigError
from tests.support.events import emit
from tests.support.webhooks import Hook

SECRET = "whsec_" + "B" * 32


def listed(api):
    return {item["id"]: item for item in api.get("/v1/webhooks").json()["items"]}


def test_the_file_is_applied_at_each_start(serve, redis_server, receive, tmp_path):
    receiver, config = receive(), tmp_path / "driftwire.toml"
    ops = f'[[webhooks]]\nid = "ops"\nurl = "{receiver.url}"\n'
    config.write_text(
        f'{ops}streams = "a*"\n[[webhooks]]\nurl = "{receiver.url}"\nsecret = "{SECRET}"\nstreams = "b"\n'
    )
    api = serve(config=config).api
    emit(redis_server.client, "b")
    (received,) = receiver.wait()
    assert Webhook(SECRET).verify(received.body, received.headers)["stream"] == "b"

    by_hand, secret = Hook(api, receiver.url), api.get("/v1/webhooks/ops/secret").json()
    assert api.patch("/v1/webhooks/ops", json={"streams": "*"}).status_code == 409
    assert api.patch("/v1/webhooks/ops", json={"enabled": False}).status_code == 200
    assert listed(serve().api).keys() == {"ops", "file-2", by_hand.id}

    config.write_text(f'{ops}streams = "c*"\n')
    after = listed(serve(config=config).api)
    assert after.keys() == {"ops", by_hand.id}
    assert (after["ops"]["streams"], after["ops"]["enabled"], after["ops"]["source"]) == ("c*", False, "file")
    assert api.get("/v1/webhooks/ops/secret").json() == secret


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ('url = "hooks/TOKEN"', "webhook 1: url: must be an http"),
        ('url = "{url}/TOKEN"\nsecret = "TOKEN"', "webhook 1: secret: must be whsec_"),
        ('url = "{url}/TOKEN"\nskip_rutine = true', "skip_rutine: Unknown field"),
        ('id = "a"\nurl = "{url}"\n[[webhooks]]\nid = "a"\nurl = "{url}"', "webhook 2: the id a is used twice"),
    ],
)
def test_a_mistake_is_named_without_its_secrets(serve, receive, tmp_path, table, cause):
    config = tmp_path / "driftwire.toml"
    config.write_text("[[webhooks]]\n" + table.format(url=receive().url))
    with pytest.raises(ConfigError, match=cause) as raised:
        serve(config=config)
    assert "TOKEN" not in str(raised.value)
