-- Reads a stream for display. plan: how many of the newest rows to add.
-- keys: progress, sheets, state, alarms, history, tail.  args: the stream's name.
local LONGEST_ROW, MOST_CHUNKS = 532, 4

local function run(rows, keys, args)
  local _, head, progress = read_head(keys[1], keys[2], args[1], keys[3])
  local format, settings, damage, alarm_id = unpack(
    redis.call('HMGET', keys[3], 'format', 'settings', 'damage', 'last_alarm'))
  if not (format or head or settings) then return {'absent'} end
  local tail, chunks, before, count = '', {}, '+', 0
  if rows > 0 then tail = redis.call('GETRANGE', keys[6], -rows * LONGEST_ROW, -1) end
  while count < rows and #chunks < MOST_CHUNKS do
    local chunk = redis.call('XREVRANGE', keys[5], before, '-', 'COUNT', 1)[1]
    if not chunk then break end
    table.insert(chunks, 1, chunk)
    before, count = '(' .. chunk[1], count + string.match(chunk[1], '^%d+') - chunk[2][2]
  end
  local alarm = alarm_id and redis.call('HGET', keys[4], alarm_id)
  return {'found', format, head, progress, settings, damage, alarm, chunks, tail}
end
