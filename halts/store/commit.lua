#!lua flags=allow-oom
-- Runs a list of commands atomically, if the caller may write and Redis has lost nothing that was written before.
-- Returns 1 on success, 0 if the caller may not write, or the names of the lost keys.
-- It runs even when Redis is full: halts must go out, and only the service can trim the input that filled Redis.
--
-- KEYS     the eleven keys named below, then every other key that the commands touch
-- ARGV[1]  the caller's instance name
-- ARGV[2]  the length of the lease, in milliseconds
-- ARGV[3]  "keep" a lease that the caller holds, "claim" it if it is free, or "seize" it from any holder
-- ARGV[4]  the commit position that the caller expects in the key `mark`
-- ARGV[5]  the new commit position
-- ARGV[6]  how many subjects the status hash should have, or "" to skip the check for lost keys
-- ARGV[7]  the name of the consumer group whose absence shows that a stream was lost
-- ARGV[8]  how many stocks the hash of stock records should have, or "" to skip the check of its two keys
-- ARGV[9]  and the rest: each command, as its number of words followed by the words
--
-- The script adds one command, to keep the arguments short: `XADD-EACH stream length data...` adds an entry for each
-- `data`.

local lease, mark, heartbeat, status, snapshot = unpack(KEYS, 1, 5)
local streams = { unpack(KEYS, 6, 9) }
local stocks, stock_changes = unpack(KEYS, 10, 11)

local holder = redis.call("GET", lease)
if holder ~= ARGV[1] and (ARGV[3] == "keep" or (holder and ARGV[3] == "claim")) then
  return 0
end
if (redis.call("GET", mark) or "") ~= ARGV[4] then
  return 0
end

if ARGV[6] ~= "" then
  local lost = {}
  local function expect(key, is_whole)
    if not is_whole then
      table.insert(lost, key)
    end
  end
  expect(status, redis.call("HLEN", status) == tonumber(ARGV[6]))
  expect(snapshot, redis.call("EXISTS", snapshot) == 1)
  for _, stream in ipairs(streams) do
    expect(stream, not redis.pcall("XPENDING", stream, ARGV[7]).err)
  end
  if ARGV[8] ~= "" then
    expect(stocks, redis.call("HLEN", stocks) == tonumber(ARGV[8]))
    expect(stock_changes, redis.call("EXISTS", stock_changes) == 1)
  end
  if ARGV[10] == "APPEND" or ARGV[10] == "RENAME" then -- The commit continues a half-written snapshot.
    expect(ARGV[11], redis.call("EXISTS", ARGV[11]) == 1)
  end
  if #lost > 0 then
    redis.call("DEL", heartbeat) -- Clients must not trust a status hash that may lack a halt.
    return lost
  end
end

redis.call("SET", lease, ARGV[1], "PX", ARGV[2])
if ARGV[5] ~= ARGV[4] then
  redis.call("SET", mark, ARGV[5])
end
local at = 9
while at <= #ARGV do
  local words = tonumber(ARGV[at])
  if ARGV[at + 1] == "XADD-EACH" then
    for each = at + 4, at + words do
      redis.call("XADD", ARGV[at + 2], "MAXLEN", "~", ARGV[at + 3], "*", "data", ARGV[each])
    end
  else
    redis.call(unpack(ARGV, at + 1, at + words))
  end
  at = at + words + 1
end
return 1
