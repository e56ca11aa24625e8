-- Reads a stream for display. plan: how many of the newest rows to add. keys: state, alarms, history, tail.
local LONGEST_ROW = 528

local function run(rows, keys)
  local format, head, settings, damage, alarm_id = unpack(
    redis.call('HMGET', keys[1], 'format', 'head', 'settings', 'damage', 'last_alarm'))
  if not (format or head or settings) then return {'absent'} end
  -- Pieces as {kind, data}, newest first. Each is cut at the front, maybe within a row.
  local recent = {}
  if rows > 0 then
    recent[1] = {'', redis.call('GETRANGE', keys[4], -rows * LONGEST_ROW, -1)}
    for _, chunk in ipairs(redis.call('XREVRANGE', keys[3], '+', '-', 'COUNT', 2)) do
      local _, start, _, kind, _, _, _, data = unpack(chunk[2])
      local count = string.match(chunk[1], '^%d+') - start
      recent[#recent + 1] = {kind, string.sub(data, -math.ceil(2 * rows * #data / count))}
      if count >= rows then break end
    end
  end
  return {'found', format, head, settings, damage, alarm_id and redis.call('HGET', keys[2], alarm_id), recent}
end
