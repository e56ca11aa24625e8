-- What has changed in a partition's catalog since a reader last looked.
-- plan: the id and the token of the last change that it knows. keys: catalog, changes.
-- Returns the same of the newest change, the catalog's size, and each changed name with its member, if it has one.
local function run(plan, keys)
  local newest = redis.call('XREVRANGE', keys[2], '+', '-', 'COUNT', 1)[1]
  local id, token, size = newest and newest[1] or '', newest and newest[2][1] or '', redis.call('ZCARD', keys[1])
  if id == plan[1] and token == plan[2] then return {'known', id, token, size, {}} end
  local changes = plan[1] ~= '' and redis.call('XRANGE', keys[2], plan[1], '+') or {}
  -- The log is short, and after a failover it may be another.
  if not changes[1] or changes[1][2][1] ~= plan[2] then return {'unknown', id, token, size, {}} end
  local changed = {}
  for i = 2, #changes do
    local name = changes[i][2][2]
    changed[i - 1] = {name, redis.call('ZRANGE', keys[1], '[' .. name .. '\0', '(' .. name .. '\1', 'BYLEX')[1] or ''}
  end
  return {'known', id, token, size, changed}
end
