-- Commits a round's changes to the streams of one partition, each whole or not at all. For most streams a change is
-- only a new record, and one command writes all of those.
-- plan: the writer; the version that each stream should have; for those with steps {position, steps, the positions in
--       keys and args that theirs follow}; the channel and message that announce events, if there are any.
-- keys: heads, turns; then for each stream with steps, its state and the steps' keys.
-- args: each stream's name and new record (empty if it is deleted); then the steps' args.
-- Returns 'done', then the position and the reason of each refusal.
local function run(plan, keys, args)
  local heads, turns, writer, expected = keys[1], keys[2], plan[1], plan[2]
  local names, detailed = {}, {}
  for i = 1, #expected do names[i] = args[2 * i - 1] end
  for _, detail in ipairs(plan[3]) do detailed[detail[1]] = detail end
  local records = redis.call('HMGET', heads, unpack(names))
  local queues = redis.call('EXISTS', turns) == 1 and redis.call('HMGET', turns, unpack(names)) or {}
  types[heads] = 'hash'
  local denied = check('HSET', heads, '', '') or check('HDEL', heads, '')

  local result, written, count = {'done'}, {}, 0
  for i = 1, #expected do
    local record, queue, detail, fault = records[i], queues[i], detailed[i], denied
    if expected[i] ~= '*' then
      local version = record and string.sub(record, 1, VERSION_LENGTH)
        or detail and (redis.pcall('HGET', keys[detail[3]], 'version') or '')
      if version ~= expected[i] or (queue and first_in(queue) ~= writer) then fault = 'conflict' end
    end
    if detail and not fault then
      emptied = {}
      fault = walk(check_step, detail[2], keys, detail[3], args, detail[4])
    end

    if fault then
      result[#result + 1] = i
      result[#result + 1] = fault
    else
      if queue then pass_turn(turns, names[i], queue) end
      if detail then walk(run_step, detail[2], keys, detail[3], args, detail[4]) end
      if args[2 * i] == '' then
        redis.call('HDEL', heads, names[i])
      else
        written[count + 1], written[count + 2], count = names[i], args[2 * i], count + 2
      end
    end
  end
  if count > 0 then redis.call('HSET', heads, unpack(written)) end
  -- This only wakes the relay, which also looks by itself, so a Redis user without channels loses nothing.
  if plan[4] then redis.pcall('PUBLISH', plan[4], plan[5]) end
  return result
end
