#!lua flags=allow-oom
-- Returns who holds the lease, and how many connections show that instance to be there.
-- KEYS: the lease. ARGV: how each instance's channel starts; whom to ask about, or "" for the holder; and a holder
-- whose lease ends now if nothing shows it, or "".

local name = ARGV[2] ~= "" and ARGV[2] or redis.call("GET", KEYS[1]) or ""
local shown = redis.call("PUBSUB", "NUMSUB", ARGV[1] .. name)[2]
if shown == 0 and name == ARGV[3] then
  redis.call("DEL", KEYS[1])
end
return { name, shown }
