#!lua flags=no-writes
-- Reads the chunks that overlap a range of indices. KEYS: state, history, tail. ARGV: first index + 1, end index.
local format, head, settings = unpack(redis.call('HMGET', KEYS[1], 'format', 'head', 'settings'))
if not (format or head or settings) then return false end
local chunks = redis.call('XRANGE', KEYS[2], ARGV[1], '(' .. ARGV[2] .. '-0')
local last = redis.call('XRANGE', KEYS[2], ARGV[2], '+', 'COUNT', 1)[1]
chunks[#chunks + 1] = last
return {format, head, settings, chunks, not last and (redis.call('GET', KEYS[3]) or '')}
