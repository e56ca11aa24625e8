-- Reads the chunks that overlap a range of indices.
-- KEYS: progress, sheets, state, history, tail. ARGV: the stream's name, first index + 1, end index.
local _, head, progress = read_head(KEYS[1], KEYS[2], ARGV[1], KEYS[3])
local format, settings = unpack(redis.call('HMGET', KEYS[3], 'format', 'settings'))
if not (format or head or settings) then return false end
local chunks = redis.call('XRANGE', KEYS[4], ARGV[2], '(' .. ARGV[3] .. '-0')
local last = redis.call('XRANGE', KEYS[4], ARGV[3], '+', 'COUNT', 1)[1]
chunks[#chunks + 1] = last
return {format, head, progress, settings, chunks, not last and (redis.call('GET', KEYS[5]) or '')}
