-- Writers that collide on a stream queue up in its `turns` field, and only the first may commit until its time is up.
-- Versions alone keep the data right; the queue keeps a slow writer from losing to a quick one for ever.
local TIME_TO_CLAIM_MS = 1000

local function now_ms()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

local function first_in(turns)
  return string.match(turns, '^%S+')
end

local function pass_turn(state, turns)
  local rest = string.match(turns, '^%S+ (.+)')
  if rest then
    redis.call('HSET', state, 'turns', rest, 'turn_ends', now_ms() + TIME_TO_CLAIM_MS)
  else
    redis.call('HDEL', state, 'turns', 'turn_ends')
  end
  return rest
end

