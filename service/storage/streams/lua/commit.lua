-- Commits one change to a stream, whole or not at all: checks that the stream is as the writer last saw it, then runs
-- the writer's steps. A step is a Redis command on one key, or one of the functions below.
-- plan: expected version, new version, writer, steps as {name, number of keys, number of args}, format.
-- keys: state, then the steps' keys.  args: head (empty when the stream is deleted), then the steps' args.
local steps = {}

-- keys: tail, history.  args: the chunk's id, then its fields up to the name of the last, which holds the rows.
function steps.seal(keys, args)
  args[#args + 1] = redis.call('GET', keys[1]) or ''
  redis.call('XADD', keys[2], unpack(args))
  redis.call('DEL', keys[1])
end

-- keys: replies, reply order.  args: how many to keep, for how many seconds, then pairs of idempotency key and reply.
function steps.remember(keys, args)
  redis.call('HSET', keys[1], unpack(args, 3))
  local added = {}
  for i = 3, #args, 2 do added[#added + 1] = args[i] end
  local excess = math.min(redis.call('RPUSH', keys[2], unpack(added)) - args[1], 4000)
  if excess > 0 then redis.call('HDEL', keys[1], unpack(redis.call('LPOP', keys[2], excess))) end
  redis.call('EXPIRE', keys[1], args[2])
  redis.call('EXPIRE', keys[2], args[2])
end

-- keys: the stream's alarm ids, the partition's alarm ids, its alarms.  args: how many to keep.
-- A key of the wrong type is passed over, so that a damaged stream can be deleted.
function steps.trim_alarms(keys, args)
  local last = -1 - args[1]
  for _, id in ipairs(redis.pcall('ZRANGE', keys[1], 0, last)) do
    redis.call('ZREM', keys[2], id)
    redis.call('HDEL', keys[3], id)
  end
  redis.pcall('ZREMRANGEBYRANK', keys[1], 0, last)
end

-- keys: outbox.  args: event, channel, partition.
function steps.announce(keys, args)
  redis.call('XADD', keys[1], '*', 'event', args[1])
  redis.call('PUBLISH', args[2], args[3])
end

-- `remember` is the last step where there is one, so its keys and args are the last too.
local function repeats_a_key(last, keys, args)
  if not last or last[1] ~= 'remember' then return false end
  for i = #args - last[3] + 3, #args, 2 do
    if redis.call('HEXISTS', keys[#keys - 1], args[i]) == 1 then return true end
  end
  return false
end

local function run(plan, keys, args)
  local state, expected, version, writer, planned = keys[1], plan[1], plan[2], plan[3], plan[4]
  local found = expected == '*' and {expected} or redis.call('HMGET', state, 'version', 'turns')
  local turns = found[2]
  if (found[1] or '') ~= expected or (turns and first_in(turns) ~= writer) then return {'conflict'} end
  if repeats_a_key(planned[#planned], keys, args) then return {'repeat'} end

  if turns then pass_turn(state, turns) end
  local key_at, arg_at = 1, 1
  for _, step in ipairs(planned) do
    local name, last_key, last_arg = step[1], key_at + step[2], arg_at + step[3]
    if steps[name] then
      steps[name]({unpack(keys, key_at + 1, last_key)}, {unpack(args, arg_at + 1, last_arg)})
    else
      redis.call(name, keys[last_key], unpack(args, arg_at + 1, last_arg))
    end
    key_at, arg_at = last_key, last_arg
  end
  if args[1] ~= '' then redis.call('HSET', state, 'format', plan[5], 'version', version, 'head', args[1]) end
  return {'done'}
end
