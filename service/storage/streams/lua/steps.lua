-- The steps of a commit. A step is a Redis command on one key, or one of the functions below. A script that fails
-- keeps what it has written, so all of a commit's steps are checked before the first one runs.
local steps, needs = {}, {}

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

function needs.remember(keys, args, check)
  local fault = check('HSET', keys[1], '', '') or check('HDEL', keys[1], '') or check('RPUSH', keys[2], '')
    or check('LPOP', keys[2]) or check('EXPIRE', keys[1], 1)
  if fault then return fault end
  for i = 3, #args, 2 do
    if redis.call('HEXISTS', keys[1], args[i]) == 1 then return 'repeat' end
  end
end

-- keys: a stream's ids, its partition's ids, their documents.  args: how many to keep, and an id to spare.
-- The stream's key is passed over if it has the wrong type, so that a damaged stream can be deleted.
function steps.trim_alarms(keys, args)
  for _, id in ipairs(redis.pcall('ZRANGE', keys[1], 0, -1 - args[1])) do
    if id ~= args[2] then
      redis.call('ZREM', keys[1], id)
      redis.call('ZREM', keys[2], id)
      redis.call('HDEL', keys[3], id)
    end
  end
end

function needs.trim_alarms(keys, _, check)
  return check('ZREM', keys[2], '') or check('HDEL', keys[3], '')
end

-- keys: history.  args: the chunk's id and fields.
function steps.add_chunk(keys, args)
  redis.call('XADD', keys[1], unpack(args))
end

function needs.add_chunk(keys, args, check, emptied)
  return check('XADD', keys[1], '*', '', '')
    or not emptied[keys[1]] and redis.call('XRANGE', keys[1], args[1], '+', 'COUNT', 1)[1] and 'its history runs ahead'
end

function steps.unlink(keys)
  redis.call('UNLINK', unpack(keys))
end

function needs.unlink(keys, _, check, emptied)
  for _, key in ipairs(keys) do emptied[key] = true end
  return check('UNLINK', keys[1])
end

local TYPES = {APPEND = 'string', RPUSH = 'list', H = 'hash', L = 'list', X = 'stream', Z = 'zset'}
local allowed, types, emptied = {}, {}, {}

-- Why a command would fail, if it would. `types` holds for the whole script, `emptied` for one commit.
local function check(command, key, ...)
  allowed[command] = allowed[command] or redis.acl_check_cmd(command, key, ...)
  if not allowed[command] then return 'denied ' .. command end
  if command == 'UNLINK' then emptied[key] = true end
  local wanted = TYPES[command] or TYPES[string.sub(command, 1, 1)]
  if not wanted or emptied[key] or types[key] == wanted then return end
  local found = redis.call('TYPE', key).ok
  if found ~= wanted and found ~= 'none' then return 'the key ' .. key .. ' has the wrong type' end
  types[key] = wanted
end

-- Each step is three entries: its name, and its numbers of keys and of args. Theirs follow `key_at` and `arg_at`.
-- `own` has what to do for each of the script's own steps, and `command` is for the others.
local function walk(own, command, planned, keys, key_at, args, arg_at)
  for i = 1, #planned, 3 do
    local name, last_key, last_arg, fault = planned[i], key_at + planned[i + 1], arg_at + planned[i + 2], nil
    if own[name] then
      fault = own[name]({unpack(keys, key_at + 1, last_key)}, {unpack(args, arg_at + 1, last_arg)}, check, emptied)
    else
      fault = command(name, keys[last_key], unpack(args, arg_at + 1, last_arg))
    end
    if fault and own == needs then return fault end
    key_at, arg_at = last_key, last_arg
  end
end

