-- Commits a change to one stream, whole or not at all.
-- plan: the writer; the version that the stream should have, and its next (empty if it is deleted); the steps; the
--       channel and message that announce events, if there are any.
-- keys: progress, sheets, turns, state, then the steps' keys.  args: the stream's name, then the steps' args.
-- Returns 'done', or 'refused' and the reason.
local announced = {}

local function run(plan, keys, args)
  local progress, sheets, turns, name = keys[1], keys[2], keys[3], args[1]
  local writer, expected, version, planned, channel, message = unpack(plan)
  local record, queue = redis.call('HGET', progress, name), redis.call('HGET', turns, name)
  if expected ~= '*' then
    local found = record and string.sub(record, 1, VERSION_LENGTH) or redis.pcall('HGET', keys[4], 'version') or ''
    if found ~= expected or (queue and first_in(queue) ~= writer) then return {'refused', 'conflict'} end
  end
  emptied = {}
  local fault = records_fault(progress, sheets) or walk(needs, check, planned, keys, 4, args, 1)
  if fault then return {'refused', fault} end

  if queue then pass_turn(turns, name, queue) end
  walk(steps, redis.call, planned, keys, 4, args, 1)
  if on_sheet(record) then
    if expected == '*' then close_sheet(sheets, string.sub(record, 1, VERSION_LENGTH)) end
    leave_sheet(sheets, string.sub(record, 1, VERSION_LENGTH), 1)
  end
  if version == '' then
    redis.call('HDEL', progress, name)
  else
    redis.call('HSET', progress, name, version .. NO_PLACE)
  end
  -- This only wakes the relay, which also looks by itself, so a Redis user without channels loses nothing.
  if channel and not announced[message] then announced[message] = redis.pcall('PUBLISH', channel, message) end
  return {'done'}
end
