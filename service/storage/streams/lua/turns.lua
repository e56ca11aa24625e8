-- Writers that collide on a stream queue up in its partition's `turns`, as "<end of the turn> <writer> <writer> ...".
-- Versions alone keep the data right; the queue keeps a slow writer from losing to a quick one for ever.
local TIME_TO_CLAIM_MS = 1000

local function now_ms()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

local function first_in(queue)
  return string.match(queue, '^%d+ (%S+)')
end

local function set_turn(turns, name, writers, length)
  local queue = string.format('%d %s', now_ms() + length, writers)
  redis.call('HSET', turns, name, queue)
  return queue
end

local function pass_turn(turns, name, queue)
  local rest = string.match(queue, '^%d+ %S+ (.+)')
  if rest then return set_turn(turns, name, rest, TIME_TO_CLAIM_MS) end
  redis.call('HDEL', turns, name)
end

