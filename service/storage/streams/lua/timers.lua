-- Claims the streams whose time has come, by putting it off; if the claimant dies, another finds them then.
-- plan: now, the time to put them off to, how many at most. keys: timers.
local function run(plan, keys)
  local due = redis.call('ZRANGE', keys[1], '-inf', plan[1], 'BYSCORE', 'LIMIT', 0, plan[3])
  for _, name in ipairs(due) do redis.call('ZADD', keys[1], plan[2], name) end
  return {'claimed', due}
end
