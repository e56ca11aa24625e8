#!lua flags=allow-oom
-- One webhook's deliveries. A delivery has its event's id, and is a member of exactly one of the three status sets.
-- Times are Redis's own, in milliseconds, so that the replicas' clocks need not agree.
-- It runs on a full Redis too: what it stores is bounded, and alarms that were acknowledged must still go out.
local subscriptions, version = KEYS[1], KEYS[2]
local records = KEYS[3] -- hash: id -> the delivery as JSON
local events = KEYS[4] -- hash: id -> the event as JSON
local state = KEYS[5] -- hash: sequence, paused_until, last_error, last_attempt, and "last:<topic>" -> id
local due = KEYS[6] -- sorted set: id by the time of its next attempt
local leases = KEYS[7] -- sorted set: id by the time at which its sender is taken for dead
local by_status = {pending = KEYS[8], delivered = KEYS[9], failed = KEYS[10]} -- sorted sets: id by sequence

local VERSION = 1
local ATTEMPTS_KEPT = 10

local operation, webhook, options = ARGV[1], ARGV[2], cjson.decode(ARGV[3])
local subscription = redis.call('HGET', subscriptions, webhook)
if not subscription then return false end
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function load(id)
  local text = redis.call('HGET', records, id)
  if not text then return nil end
  local record = cjson.decode(text)
  if record.version > VERSION then error('a delivery has format ' .. record.version .. '; upgrade driftwire') end
  return record
end

local function save(record)
  redis.call('HSET', records, record.id, cjson.encode(record))
end

local function create(id, event)
  redis.call('HSET', events, id, event)
  return {
    version = VERSION, id = id, sequence = redis.call('HINCRBY', state, 'sequence', 1),
    status = 'pending', created = now, started = now, failures = 0, attempt_count = 0,
  }
end

local function set_status(record, status)
  redis.call('ZREM', by_status[record.status], record.id)
  redis.call('ZADD', by_status[status], record.sequence, record.id)
  record.status = status
  save(record)
end

local function first_score(key)
  return tonumber(redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')[2])
end

local function paused_until()
  return tonumber(redis.call('HGET', state, 'paused_until')) or 0
end

local function pause(milliseconds)
  if milliseconds > 0 then redis.call('HSET', state, 'paused_until', math.max(paused_until(), now + milliseconds)) end
end

local function close(record, status)
  redis.call('ZREM', due, record.id)
  redis.call('ZREM', leases, record.id)
  if record.successor then
    local successor = load(record.successor)
    if successor and successor.status == 'pending' then redis.call('ZADD', due, 'NX', now, successor.id) end
  elseif record.topic then
    redis.call('HDEL', state, 'last:' .. record.topic)
  end
  record.topic, record.successor = nil, nil
  -- Room is made first, so that a delivery that took days is not the one to go the moment it ends.
  for _, id in ipairs(redis.call('ZRANGE', by_status[status], 0, -options.history)) do
    redis.call('ZREM', by_status[status], id)
    redis.call('HDEL', records, id)
    redis.call('HDEL', events, id)
  end
  set_status(record, status)
end

local function note_attempt(record)
  local attempt = options.attempt
  attempt.time = now - attempt.duration_ms
  record.attempts = record.attempts or {}
  table.insert(record.attempts, attempt)
  if #record.attempts > ATTEMPTS_KEPT then table.remove(record.attempts, 1) end
  record.attempt_count, record.error = record.attempt_count + 1, attempt.error
  redis.call('HSET', state, 'last_attempt', attempt.time, 'last_error', attempt.error or '')
  pause(options.pause)
end

local function describe(id)
  local next_attempt = tonumber(redis.call('ZSCORE', due, id))
  return {
    redis.call('HGET', records, id), redis.call('HGET', events, id),
    next_attempt and math.max(next_attempt, paused_until()) or 0,
  }
end

local operations = {}

-- ARGV[4...]: id, topic and event of each delivery. Returns how many old ones failed to make room.
function operations.enqueue()
  local added, dropped = 0, 0
  for i = 4, #ARGV, 3 do
    local id, topic = ARGV[i], ARGV[i + 1]
    if redis.call('HEXISTS', records, id) == 0 then
      local record, previous = create(id, ARGV[i + 2]), nil
      if topic ~= '' then
        previous = load(redis.call('HGET', state, 'last:' .. topic) or '')
        record.topic = topic
        redis.call('HSET', state, 'last:' .. topic, id)
      end
      if previous then -- Deliveries of one topic go in order: this one is due when the one before it ends.
        previous.successor = id
        save(previous)
      else
        redis.call('ZADD', due, now, id)
      end
      set_status(record, 'pending')
      added = added + 1
    end
  end
  if added == 0 then
    -- Another worker was first. The caller's WAIT covers that worker's writes only after a write of its own.
    if options.replicated then redis.call('HINCRBY', state, 'sequence', 1) end
    return 0
  end
  for _, id in ipairs(redis.call('ZRANGE', by_status.pending, 0, -options.most_pending - 1)) do
    local record = load(id)
    record.error = 'given up: more than ' .. options.most_pending .. ' deliveries were waiting'
    close(record, 'failed')
    dropped = dropped + 1
  end
  redis.call('PUBLISH', options.channel, webhook)
  return dropped
end

-- Lease what is due. Returns the subscription, the milliseconds until it is worth asking again (-1: nothing waits),
-- and the failures so far and event of each delivery.
function operations.claim()
  local settings = cjson.decode(subscription)
  if not settings.enabled then return {subscription, -1, {}} end
  for _, id in ipairs(redis.call('ZRANGE', leases, '-inf', now, 'BYSCORE')) do
    redis.call('ZREM', leases, id)
    redis.call('ZADD', due, load(id).created, id)
  end
  local claimed, room = {}, options.concurrency[settings.format] - redis.call('ZCARD', leases)
  if room > 0 and paused_until() <= now then
    for _, id in ipairs(redis.call('ZRANGE', due, '-inf', now, 'BYSCORE', 'LIMIT', 0, room)) do
      table.insert(claimed, {load(id).failures, redis.call('HGET', events, id)})
      redis.call('ZADD', leases, now + options.lease, id)
      redis.call('ZREM', due, id)
    end
  end
  local wake = first_score(leases) or math.huge
  if room > #claimed then wake = math.min(wake, math.max(first_score(due) or math.huge, paused_until())) end
  return {subscription, wake == math.huge and -1 or math.max(wake - now, 0), claimed}
end

-- ARGV[4...]: the ids that are still being sent.
function operations.renew()
  for i = 4, #ARGV do redis.call('ZADD', leases, 'XX', now + options.lease, ARGV[i]) end
  return 1
end

-- Record an attempt. Returns the status that it led to, if it changed anything, and the delivery's age.
function operations.finish()
  local record = load(options.id)
  if not record or record.status ~= 'pending' then return {'', 0} end
  note_attempt(record)
  if not options.attempt.error then
    close(record, 'delivered')
  elseif not options.wait or now - record.started >= options.retry_for then
    close(record, 'failed')
  else
    record.failures = record.failures + 1
    save(record)
    redis.call('ZREM', leases, record.id)
    redis.call('ZADD', due, now + options.wait, record.id)
  end
  return {record.status, now - record.started}
end

-- Log an attempt that was made outside the queue. ARGV[4]: its event.
function operations.log()
  local record = create(options.id, ARGV[4])
  note_attempt(record)
  close(record, options.attempt.error and 'failed' or 'delivered')
  return describe(record.id)
end

-- Make deliveries due now, each with a new period of retries. ARGV[4...]: their ids. Returns how many there were.
function operations.replay()
  local found = 0
  for i = 4, #ARGV do
    local record = load(ARGV[i])
    if record then
      -- A pending delivery that is not in `due` is being sent, or waits for the one before it.
      if record.status ~= 'pending' or redis.call('ZSCORE', due, record.id) then
        redis.call('ZADD', due, now, record.id)
      end
      record.started, record.failures = now, 0
      set_status(record, 'pending')
      found = found + 1
    end
  end
  redis.call('PUBLISH', options.channel, webhook)
  return found
end

-- The newest deliveries with one of the statuses, below a sequence number.
function operations.page()
  local found, page = {}, {}
  for _, status in ipairs(options.statuses) do
    local flat = redis.call(
      'ZRANGE', by_status[status], options.before, '-inf', 'BYSCORE', 'REV', 'LIMIT', 0, options.limit, 'WITHSCORES')
    for i = 1, #flat, 2 do table.insert(found, {id = flat[i], sequence = tonumber(flat[i + 1])}) end
  end
  table.sort(found, function(a, b) return a.sequence > b.sequence end)
  for i = 1, math.min(#found, options.limit) do page[i] = describe(found[i].id) end
  return page
end

function operations.get()
  return load(options.id) and describe(options.id) or false
end

function operations.health()
  local last = redis.call('HMGET', state, 'last_attempt', 'last_error')
  local pending, failed = redis.call('ZCARD', by_status.pending), redis.call('ZCARD', by_status.failed)
  return {pending, failed, tonumber(last[1]) or 0, last[2] or ''}
end

-- Remove the webhook and all that it has. ARGV[4]: the new version of the list of subscriptions.
function operations.delete()
  redis.call('HDEL', subscriptions, webhook)
  redis.call('SET', version, ARGV[4])
  redis.call('UNLINK', unpack(KEYS, 3))
  redis.call('PUBLISH', options.channel, webhook)
  return 1
end

return operations[operation]()
