-- Reads what a writer needs to bring its copy of a stream up to date.
-- keys: progress, sheets, turns, state, history, tail, replies.
-- args: the stream's name, then idempotency keys to look up.

-- True if the writer may go ahead.
local function take_turn(plan, turns, name, queue)
  if queue and now_ms() > tonumber(string.match(queue, '^%d+')) then queue = pass_turn(turns, name, queue) end
  if not queue and not plan.insist then return true end
  if not queue or first_in(queue) == plan.writer then
    set_turn(turns, name, queue and string.match(queue, '^%d+ (.+)') or plan.writer, plan.turn_ms)
    return true
  end
  if not string.find(queue, plan.writer, 1, true) then redis.call('HSET', turns, name, queue .. ' ' .. plan.writer) end
  return false
end

-- A line does not change its streams' version. So one that is read for another writer gets a record of its own, and the
-- sheet is closed, which makes the sheet's writer check each of its streams.
local function take_off_sheet(records, sheets, name, sheet, record)
  close_sheet(sheets, sheet)
  redis.call('HSET', records, name, record)
  leave_sheet(sheets, sheet, 1)
end

local function run(plan, keys, args)
  local turns, state, name = keys[3], keys[4], args[1]
  local queue = redis.call('HGET', turns, name)
  if plan.leave then
    if queue and first_in(queue) == plan.writer then pass_turn(turns, name, queue) end
    return {'left'}
  end
  local version, head, progress, record = read_head(keys[1], keys[2], name, state)
  local format, settings, snapshot_id, snapshot_index, damage = unpack(
    redis.call('HMGET', state, 'format', 'settings', 'snapshot_id', 'snapshot_index', 'damage'))
  if not (version or head or settings) then
    if queue then redis.call('HDEL', turns, name) end
    return {redis.call('EXISTS', unpack(keys, 5)) == 0 and 'absent' or 'remains'}
  end
  if (tonumber(format) or 0) > plan.format then return {'newer', format} end
  if not take_turn(plan, turns, name, queue) then return {'wait'} end

  if progress and on_sheet(record) and version ~= plan.version then
    take_off_sheet(keys[1], keys[2], name, version, plan.next_version .. NO_PLACE .. progress)
    version = plan.next_version
  end
  local snapshot, chunks, tail = false, {}, false
  if plan.position then
    local position = plan.position
    if snapshot_id ~= plan.snapshot_id then
      snapshot, position = redis.call('HGET', state, 'snapshot'), tonumber(snapshot_index) or 0
    end
    chunks, tail = redis.call('XRANGE', keys[5], position + 1, '+'), redis.call('GET', keys[6])
  end
  local replies = #args > 1 and redis.call('HMGET', keys[7], unpack(args, 2)) or {}
  local queued = (queue or plan.insist) and 1 or 0
  return {
    'found', version, format, head, progress, settings, snapshot_id, damage, queued, snapshot, chunks, tail, replies}
end
