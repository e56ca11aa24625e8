-- Reads the chunks that overlap a range of indices.
-- KEYS: heads, state, history, tail. ARGV: the stream's name, first index + 1, end index.
local _, head = read_head(KEYS[1], ARGV[1], KEYS[2])
local format, settings = unpack(redis.call('HMGET', KEYS[2], 'format', 'settings'))
if not (format or head or settings) then return false end
local chunks = redis.call('XRANGE', KEYS[3], ARGV[2], '(' .. ARGV[3] .. '-0')
local last = redis.call('XRANGE', KEYS[3], ARGV[3], '+', 'COUNT', 1)[1]
chunks[#chunks + 1] = last
return {format, head, settings, chunks, not last and (redis.call('GET', KEYS[4]) or '')}
