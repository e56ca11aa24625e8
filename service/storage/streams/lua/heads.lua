-- A stream's record in its partition's `heads` is its version and then its head. Format 1 kept both in its own hash.
local VERSION_LENGTH = 16

local function read_head(heads, name, state)
  local record = redis.call('HGET', heads, name)
  if record then return string.sub(record, 1, VERSION_LENGTH), string.sub(record, VERSION_LENGTH + 1) end
  return unpack(redis.call('HMGET', state, 'version', 'head'))
end

