#!lua flags=allow-oom
-- Returns an instance's name, and the number of subscribers to its presence channel.
-- KEYS[1]  the lease
-- ARGV[1]  the prefix of every presence channel
-- ARGV[2]  the instance to ask about, or "" for the holder of the lease
-- ARGV[3]  a holder whose lease is to be revoked if its channel has no subscriber, or ""

local name = ARGV[2] ~= "" and ARGV[2] or redis.call("GET", KEYS[1]) or ""
local subscribers = redis.call("PUBSUB", "NUMSUB", ARGV[1] .. name)[2]
if subscribers == 0 and name == ARGV[3] then
  redis.call("DEL", KEYS[1])
end
return { name, subscribers }
