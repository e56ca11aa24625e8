-- Reads a stream for display. plan: how many of the newest rows to add.
-- keys: heads, state, alarms, history, tail.  args: the stream's name.
local LONGEST_ROW, MOST_CHUNKS = 528, 4

local function run(rows, keys, args)
  local _, head = read_head(keys[1], args[1], keys[2])
  local format, settings, damage, alarm_id = unpack(
    redis.call('HMGET', keys[2], 'format', 'settings', 'damage', 'last_alarm'))
  if not (format or head or settings) then return {'absent'} end
  local tail, chunks, before, count = '', {}, '+', 0
  if rows > 0 then tail = redis.call('GETRANGE', keys[5], -rows * LONGEST_ROW, -1) end
  while count < rows and #chunks < MOST_CHUNKS do
    local chunk = redis.call('XREVRANGE', keys[4], before, '-', 'COUNT', 1)[1]
    if not chunk then break end
    table.insert(chunks, 1, chunk)
    before, count = '(' .. chunk[1], count + string.match(chunk[1], '^%d+') - chunk[2][2]
  end
  return {'found', format, head, settings, damage, alarm_id and redis.call('HGET', keys[3], alarm_id), chunks, tail}
end
