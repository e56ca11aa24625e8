import pytest

from tests.support.series import levels, ok, path, send, status


@pytest.mark.parametrize(
    ("name", "policy", "changes"),
    [
        ("all", {}, [300, 600, 900, 1200]),
        ("down", {"direction": "down"}, [600]),
        ("large", {"min_change": {"absolute": 20}}, [900, 1200]),
        ("cool", {"cooldown": "7m"}, [300, 900]),
    ],
)
def test_a_streams_policy_leaves_alarms_out_and_counts_them(api, name, policy, changes):
    ok(api.put(path(name), json=policy))
    reply = send(api, name, levels(0, 8, -4, 30, 70), timestamps=list(range(1500)))
    assert [raised["change_index"] for raised in reply["alarms"]] == changes
    assert (status(api, name)["alarm_count"], status(api, name)["suppressed_count"]) == (len(changes), 4 - len(changes))
