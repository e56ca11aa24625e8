-- Reads a stream for display. plan: how many of the newest rows to add. keys: state, alarms, history, tail.
local LONGEST_ROW = 528

local function run(rows, keys)
  local format, head, settings, damage, alarm_id = unpack(
    redis.call('HMGET', keys[1], 'format', 'head', 'settings', 'damage', 'last_alarm'))
  if not (format or head or settings) then return {'absent'} end
  local recent = ''
  if rows > 0 then
    recent = redis.call('GETRANGE', keys[4], -rows * LONGEST_ROW, -1)
    for _, chunk in ipairs(redis.call('XREVRANGE', keys[3], '+', '-', 'COUNT', 2)) do
      local _, start, _, kind, _, _, _, data = unpack(chunk[2])
      if kind ~= 'numbers' then break end
      local count = string.match(chunk[1], '^%d+') - start
      recent = string.sub(data, -rows * (#data / count)) .. recent
      if count >= rows then break end
    end
  end
  return {'found', format, head, settings, damage, alarm_id and redis.call('HGET', keys[2], alarm_id), recent}
end
