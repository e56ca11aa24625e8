import pytest

from service.app import create_app
from service.rules.routes import RulePage
from service.settings import Settings
from service.settings.config_file import ConfigError
from tests.support.series import ok, path, send, status


def test_rules_are_layered_from_the_widest_to_the_narrowest(api):
    send(api, "plant-old", [1])
    ok(api.post("/v1/rules", json={"streams": "plant-*-pump", "cooldown": "5m", "labels": {"kind": "pump"}}), 201)
    wide = {"streams": "plant-*", "detector": {"arl": 5000}, "cooldown": "1h", "labels": {"team": "ops"}}
    ok(api.put("/v1/rules/plants", json=wide))
    ok(api.post("/v1/observations", json={"streams": {"plant-1-pump": [1], "plant-1-fan": [1], "plant-old": [2]}}))

    pump, fan, old = (status(api, name) for name in ("plant-1-pump", "plant-1-fan", "plant-old"))
    assert (pump["arl"], pump["cooldown"], pump["labels"]) == (5000, "5m", {"team": "ops", "kind": "pump"})
    assert (fan["arl"], fan["cooldown"], fan["labels"]) == (5000, "1h", {"team": "ops"})
    assert (old["cooldown"], old["labels"]) == (None, {})
    own = ok(api.put(path("plant-2"), json={"cooldown": "9s"}))
    assert (own["arl"], own["cooldown"]) == (5000, "9s")


def test_labels_of_several_rules_may_add_up_past_the_limit_of_one(api):
    for number, pattern in enumerate(["tagged*", "tagged-*"]):
        ok(api.post("/v1/rules", json={"streams": pattern, "labels": {f"{number}-{i}": "" for i in range(64)}}), 201)
    send(api, "tagged-1", [1])
    assert len(status(api, "tagged-1")["labels"]) == 128
    assert ok(api.put(path("own"), json={"labels": {str(i): "" for i in range(65)}}), 422)["field"] == "labels"


def test_a_rule_can_be_read_replaced_and_deleted(api):
    first = ok(api.post("/v1/rules", json={"streams": "x*", "direction": "up"}), 201)
    second = ok(api.post("/v1/rules", json={"streams": "x*", "history": 500}), 201)
    assert second == {"id": first["id"], "streams": "x*", "from_file": False, "history": 500}
    assert ok(api.get(f"/v1/rules/{first['id']}")) == second
    page = ok(api.get("/v1/rules"))
    RulePage.model_validate(page)
    assert second in page["items"]
    ok(api.delete(f"/v1/rules/{first['id']}"), 204)
    ok(api.delete(f"/v1/rules/{first['id']}"), 404)
    send(api, "x1", [1])
    assert status(api, "x1")["history"] is None


def test_a_bad_rule_names_the_field(api):
    assert ok(api.post("/v1/rules", json={"streams": "*", "detector": {"arl": 1}}), 422)["field"] == "detector.arl"
    assert ok(api.post("/v1/rules", json={"cooldown": "1m"}), 422)["field"] == "streams"


def test_rules_from_the_file(serve, tmp_path):
    config = tmp_path / "driftwire.toml"
    config.write_text('[[rules]]\nid = "fx"\nstreams = "*/USD"\ndetector = { false_alarm_every = "30d" }\n')
    api = serve(config=config).api
    send(api, "EUR/USD", [1.08])
    assert status(api, "EUR/USD")["detector"]["false_alarm_every"] == "30d"
    assert "configuration file" in ok(api.delete("/v1/rules/fx"), 409)["detail"]
    assert ok(serve().api.get("/v1/rules"))["items"] == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[rules]\n", "line 1"),
        ("[[rule]]\n", "unknown section 'rule'"),
        ('[rules]\nstreams = "*"', r"\[\[rules\]\]"),
        ('[[rules]]\nstreams = "*"\n[[rules]]\nstreams = "a"\ncooldown = "soon"', "Rule 2.*cooldown"),
        ('[[rules]]\nid = "a"\nstreams = "*"\n[[rules]]\nid = "a"\nstreams = "b"', "taken"),
    ],
)
def test_a_bad_file_stops_the_start_and_says_where(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(ConfigError, match=message):
        create_app(Settings(config=tmp_path / "bad.toml"))
