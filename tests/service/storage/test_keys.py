import pytest
from redis.crc import key_slot

from service.storage import keys


@pytest.mark.parametrize("name", ["pump-7", "{x}", "}{", "{}", "a:b", "温度"])
def test_all_that_a_commit_touches_lies_in_one_slot(name):
    own = keys.StreamKeys(name)
    lists = keys.catalog, keys.catalog_changes, keys.timers, keys.alarms, keys.alarm_ids
    shared = [key(own.partition) for key in (keys.progress, keys.sheets, keys.turns, keys.outbox, *lists)]
    touched = [own.state, own.tail, own.history, own.alarm_ids, own.replies, own.reply_order, *shared]
    assert len(set(touched)) == len(touched)
    assert len({key_slot(key.encode()) for key in touched}) == 1
