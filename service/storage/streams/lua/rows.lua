-- Commits a row for each of many streams of one partition: some as a line of their sheet, and the others as records.
-- plan: the writer; the round's version; the number of records; the sheet and its last line, if there is a new line.
-- keys: progress, sheets, turns, then the tail of each stream that has rows for it.
-- args: the line; and for each record, end to end: its name, the version that it should have, its place on the
--       round's new sheet and its progress, and rows for its tail.
-- Returns 'done', or 'closed' if the line was not taken; then the position and the reason of each refused record.
local RECORD = '<Hc0c' .. VERSION_LENGTH .. 'Hc0Hc0'

local function add_line(sheets, sheet, last, name, line)
  local header = redis.call('HGET', sheets, sheet)
  if not header or string.sub(header, 1, VERSION_LENGTH) ~= last then return false end
  local number = string.sub(header, VERSION_LENGTH + 1) + 1
  return redis.call('HSET', sheets, sheet, name .. number, sheet .. ':' .. number, line)
end

local function extend_tail(tail, rows)
  if not redis.acl_check_cmd('APPEND', tail, '') then return 'denied APPEND' end
  if type(redis.pcall('APPEND', tail, rows)) == 'table' then return 'the key ' .. tail .. ' has the wrong type' end
end

local function write_records(writer, version, count, keys, packed, result)
  local progress, sheets, turns = unpack(keys, 1, 3)
  local names, expected, records, spilled, at = {}, {}, {}, {}, 1
  for i = 1, count do names[i], expected[i], records[i], spilled[i], at = struct.unpack(RECORD, packed, at) end
  local stored = redis.call('HMGET', progress, unpack(names))
  local queues = redis.call('EXISTS', turns) == 1 and redis.call('HMGET', turns, unpack(names)) or {}
  local denied, written, left, joined, tail = records_fault(progress, sheets), {}, {}, 0, 3
  for i = 1, count do
    local queue, fault = queues[i], denied
    if string.sub(stored[i] or '', 1, VERSION_LENGTH) ~= expected[i] or (queue and first_in(queue) ~= writer) then
      fault = 'conflict'
    end
    if spilled[i] ~= '' then
      tail = tail + 1
      fault = fault or extend_tail(keys[tail], spilled[i])
    end
    if fault then
      result[#result + 1] = i
      result[#result + 1] = fault
    else
      if queue then pass_turn(turns, names[i], queue) end
      if on_sheet(stored[i]) then left[expected[i]] = (left[expected[i]] or 0) + 1 end
      if on_sheet(records[i]) then joined = joined + 1 end
      written[#written + 1] = names[i]
      written[#written + 1] = records[i]
    end
  end
  if #written > 0 then redis.call('HSET', progress, unpack(written)) end
  if joined > 0 then redis.call('HSET', sheets, version, version .. 0, version .. '#', joined) end
  for sheet, leaving in pairs(left) do leave_sheet(sheets, sheet, leaving) end
end

local function run(plan, keys, args)
  local writer, version, count, sheet, last = unpack(plan)
  local result = {'done'}
  if count > 0 then write_records(writer, version, count, keys, args[2], result) end
  if sheet and not add_line(keys[2], sheet, last, version, args[1]) then result[1] = 'closed' end
  return result
end
