-- A stream's head is in its own hash. Its record in the partition's `progress` is its version, its place on a sheet or
-- 0, and what single rows have changed in the head since. Format 1 had no record, and kept the version beside the head.
--
-- Streams that are scraped together continue their records on a sheet, so that a scrape costs Redis no work for each.
-- A sheet is named by the version of its streams. Its fields in the partition's `sheets` are:
--   <version>          the name of its last line, or CLOSED, and then the number of its lines
--   <version>#         how many records point to it
--   <version>:<line>   the places of the streams that had a row; then for each, its progress with that row alone
local VERSION_LENGTH, FIELDS_LENGTH, ROW_LENGTH = 16, 104, 28
local CLOSED, NO_PLACE = string.rep('-', VERSION_LENGTH), '\0'

local function on_sheet(record)
  return record and (string.byte(record, VERSION_LENGTH + 1) or 0) > 0
end

local function line_names(sheets, version)
  local header, names = redis.call('HGET', sheets, version), {}
  local count = header and tonumber(string.sub(header, VERSION_LENGTH + 1)) or 0
  for line = 1, count do names[line] = version .. ':' .. line end
  return names, header
end

local may_write = false

-- Why a record could not be written, if it could not. A script that fails keeps what it has written.
local function records_fault(records, sheets)
  local unchecked = may_write and {} or {{'HSET', records, '', ''}, {'HDEL', records, ''}, {'HINCRBY', sheets, '', 1}}
  for _, command in ipairs(unchecked) do
    if not redis.acl_check_cmd(unpack(command)) then return 'denied ' .. command[1] end
  end
  may_write = true
  redis.call('HGET', sheets, '') -- It fails on a key of the wrong type.
end

-- So many records no longer point to it.
local function leave_sheet(sheets, version, count)
  if redis.call('HINCRBY', sheets, version .. '#', -count) > 0 then return end
  redis.call('HDEL', sheets, version, version .. '#', unpack((line_names(sheets, version))))
end

local function close_sheet(sheets, version)
  local names, header = line_names(sheets, version)
  if header then redis.call('HSET', sheets, version, CLOSED .. #names) end
end

local read_lines = {}

-- With the rows on its sheet, or false if that is lost.
local function whole_progress(sheets, record)
  local version, progress = string.sub(record, 1, VERSION_LENGTH), string.sub(record, VERSION_LENGTH + 2)
  if not on_sheet(record) then return progress end
  if not read_lines[sheets .. version] then
    local names, header = line_names(sheets, version)
    if not header then return false end
    read_lines[sheets .. version] = #names > 0 and redis.call('HMGET', sheets, unpack(names)) or {}
  end
  local place, length = string.sub(record, VERSION_LENGTH + 1, VERSION_LENGTH + 1), FIELDS_LENGTH + ROW_LENGTH
  local parts = {string.sub(progress, 1, FIELDS_LENGTH), string.sub(progress, FIELDS_LENGTH + 1)}
  for _, line in ipairs(read_lines[sheets .. version]) do
    if not line then return false end
    local count, position = #line / (1 + length), string.find(line, place, 1, true)
    if not position or position > count then break end
    local last = count + position * length
    parts[1] = string.sub(line, last - length + 1, last - ROW_LENGTH)
    parts[#parts + 1] = string.sub(line, last - ROW_LENGTH + 1, last)
  end
  return table.concat(parts)
end

-- Returns the version, the head, the progress and the record.
local function read_head(records, sheets, name, state)
  local record = redis.call('HGET', records, name)
  local version, head = unpack(redis.call('HMGET', state, 'version', 'head'))
  if not record then return version, head, false, false end
  return string.sub(record, 1, VERSION_LENGTH), head, whole_progress(sheets, record), record
end

