#!lua flags=allow-oom
-- Runs a list of commands as one step, if the caller may write and nothing that it wrote before has been lost.
-- Returns 1 if it did, 0 if the caller may not write, or else the keys that are lost.
-- It runs even when Redis is full: halts must go out, and only the service can trim the input that filled it.
-- KEYS: the eight named below, then every other key that the commands touch.
-- ARGV: the caller's token; the lease in ms; whether to "keep" the lease, "claim" it if free, or "seize" it; the mark
-- that the caller believes is stored; the new mark; how many subjects it believes the hash has, or "" to look for no
-- loss; the seal's name; then each command as its number of words, and the words.
-- One command is the script's own: XADD-EACH stream length data... It spares the caller eight words an entry.

local lease, mark, heartbeat, status, snapshot = unpack(KEYS, 1, 5)
local streams = { unpack(KEYS, 6, 8) }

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
  if ARGV[9] == "APPEND" or ARGV[9] == "RENAME" then -- It goes on with a key that an earlier commit began.
    expect(ARGV[10], redis.call("EXISTS", ARGV[10]) == 1)
  end
  if #lost > 0 then
    redis.call("DEL", heartbeat) -- Or it would vouch for a hash that lacks a halt.
    return lost
  end
end

redis.call("SET", lease, ARGV[1], "PX", ARGV[2])
if ARGV[5] ~= ARGV[4] then
  redis.call("SET", mark, ARGV[5])
end
local at = 8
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
