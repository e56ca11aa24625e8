-- Reads what a writer needs to bring its copy of a stream up to date.
-- keys: state, history, tail, replies.  args: idempotency keys to look up.

-- True if the writer may go ahead.
local function take_turn(plan, state, turns, turn_ends)
  if turns and now_ms() > tonumber(turn_ends) then turns = pass_turn(state, turns) end
  if not turns and not plan.insist then return true end
  if not turns or first_in(turns) == plan.writer then
    redis.call('HSET', state, 'turns', turns or plan.writer, 'turn_ends', now_ms() + plan.turn_ms)
    return true
  end
  if not string.find(turns, plan.writer, 1, true) then
    redis.call('HSET', state, 'turns', turns .. ' ' .. plan.writer)
  end
  return false
end

local function run(plan, keys, args)
  local state = keys[1]
  local version, format, head, settings, snapshot_id, snapshot_index, damage, turns, turn_ends = unpack(redis.call(
    'HMGET', state, 'version', 'format', 'head', 'settings', 'snapshot_id', 'snapshot_index', 'damage', 'turns',
    'turn_ends'))
  if plan.leave then
    if turns and first_in(turns) == plan.writer then pass_turn(state, turns) end
    return {'left'}
  end
  if not (version or head or settings) then return {'absent'} end
  if (tonumber(format) or 0) > plan.format then return {'newer', format} end
  if not take_turn(plan, state, turns, turn_ends) then return {'wait'} end

  local snapshot, chunks, tail = false, {}, false
  if plan.position then
    local position = plan.position
    if snapshot_id ~= plan.snapshot_id then
      snapshot, position = redis.call('HGET', state, 'snapshot'), tonumber(snapshot_index) or 0
    end
    chunks, tail = redis.call('XRANGE', keys[2], position + 1, '+'), redis.call('GET', keys[3])
  end
  local replies = #args > 0 and redis.call('HMGET', keys[4], unpack(args)) or {}
  local queued = (turns or plan.insist) and 1 or 0
  return {'found', version, format, head, settings, snapshot_id, damage, queued, snapshot, chunks, tail, replies}
end
