/** The Lua of maps. docs/redis-layout.md describes what it stores. */

import type { Lua } from "./lua.ts";
import { CLOCK, EVEN_IF_FULL, UNLESS_FULL } from "./scripts.ts";

/**
 * All of a map is in one hash, so that it is evicted or taken back whole. The index of deadlines
 * only saves time: it is made again whenever its stamp is not the hash's. Stamps and versions come
 * from the clock, so a Redis that has lost writes does not give their numbers to others.
 *
 * Owned entries are leased as seats are: a node leases all of its own at once, and each operation
 * first clears those whose lease has run out.
 */
const MAP = `${CLOCK}
local hash, index = KEYS[1], KEYS[2]
local operation, channel, leaseTime, node = ARGV[1], ARGV[2], tonumber(ARGV[3]), ARGV[4]
local stored = redis.call('HGET', hash, 'state')
local state = stored and cjson.decode(stored) or
  { stamp = '0', version = '0', keys = 0, bytes = 0, lasting = 0, leases = {} }
local changes, dirty = {}, false

-- An entry is "owner deadline json". An owner is "node.connection", or "-" for none.
local function parse(entry)
  local owner, deadline, start = string.match(entry, '^(%S+) (%d+) ()')
  return owner, tonumber(deadline), string.sub(entry, start)
end

local function nodeOf(owner)
  return string.match(owner, '^%x+')
end

local function scan(visit)
  local fields = redis.call('HGETALL', hash)
  for i = 1, #fields, 2 do
    if fields[i] ~= 'state' then visit(fields[i], parse(fields[i + 1])) end
  end
end

local function find(key)
  local entry = redis.call('HGET', hash, key)
  if entry then return parse(entry) end
end

local function tally(sign, key, owner, deadline, json)
  dirty = true
  state.keys, state.bytes = state.keys + sign, state.bytes + sign * (#key + #json)
  local lease = state.leases[nodeOf(owner) or '']
  if lease then
    lease.keys = lease.keys + sign
  elseif deadline == 0 then
    state.lasting = state.lasting + sign
  end
end

local function remove(key, owner, deadline, json)
  tally(-1, key, owner, deadline, json)
  redis.call('HDEL', hash, key)
  if deadline > 0 then redis.call('ZREM', index, key) end
  changes[#changes + 1] = key .. '\\t'
end

-- Returns what became of one line of a batch.
local function write(kind, owner, ttl, key, json)
  local oldOwner, oldDeadline, old = find(key)
  if kind == 'delete' or kind == 'release' then
    if not old or (kind == 'release' and oldOwner ~= owner) then return '0' end
    remove(key, oldOwner, oldDeadline, old)
    return '1'
  elseif kind == 'restore' then
    if old and nodeOf(oldOwner) ~= node then return '0' end
  else
    local growth = old and #json - #old or #key + #json
    if not old and state.keys >= tonumber(ARGV[8]) then return 'k' end
    if growth > 0 and state.bytes + growth > tonumber(ARGV[9]) then return 'b' end
  end
  local deadline = ttl == '0' and 0 or now + ttl
  if old then tally(-1, key, oldOwner, oldDeadline, old) end
  tally(1, key, owner, deadline, json)
  redis.call('HSET', hash, key, string.format('%s %d ', owner, deadline) .. json)
  if deadline > 0 then
    redis.call('ZADD', index, deadline, key)
  elseif old and oldDeadline > 0 then
    redis.call('ZREM', index, key)
  end
  if json ~= old then changes[#changes + 1] = key .. '\\t' .. json end
  return '1'
end

-- Saves and publishes. Returns how long it is until something expires, or -1.
local function finish()
  local first = redis.call('ZRANGEBYSCORE', index, 0, '+inf', 'WITHSCORES', 'LIMIT', 0, 1)[2]
  local due, last = tonumber(first) or math.huge, now
  for _, lease in pairs(state.leases) do
    if lease.keys > 0 then due = math.min(due, lease.deadline) end
    last = math.max(last, lease.deadline)
  end
  due = due < math.huge and due - now or -1
  if not dirty then return due end

  local previous, stamp = state.version, math.max(time[1] * 1000000 + time[2], state.stamp + 1)
  state.stamp = string.format('%d', stamp)
  if #changes > 0 then state.version = state.stamp end
  redis.call('HSET', hash, 'state', cjson.encode(state))
  redis.call('ZADD', index, '-' .. state.stamp, 'stamp')
  last = math.max(last, tonumber(redis.call('ZRANGE', index, -1, -1, 'WITHSCORES')[2]))
  redis.call('PEXPIREAT', index, last + leaseTime)
  if state.lasting > 0 then
    redis.call('PERSIST', hash)
    redis.call('PERSIST', index)
  else
    redis.call('PEXPIREAT', hash, last + leaseTime)
  end
  if #changes > 0 then
    local header = string.format('%s %s %d\\n', previous, state.version, due)
    redis.call(PUBLISH_COMMAND, channel, header .. table.concat(changes, '\\n'))
  end
  return due
end

if -(tonumber(redis.call('ZSCORE', index, 'stamp')) or 0) ~= tonumber(state.stamp) then
  redis.call('DEL', index)
  scan(function(key, _, deadline)
    if deadline > 0 then redis.call('ZADD', index, deadline, key) end
  end)
  dirty = stored
end
for _, key in ipairs(redis.call('ZRANGEBYSCORE', index, 0, now)) do remove(key, find(key)) end
for id, lease in pairs(state.leases) do
  -- The caller is alive, however late it is.
  if lease.deadline <= now and id ~= node then
    if lease.keys > 0 then
      scan(function(key, owner, deadline, json)
        if nodeOf(owner) == id then remove(key, owner, deadline, json) end
      end)
    end
    state.leases[id], dirty = nil, true
  end
end

local reply = {}
if operation == 'write' then
  -- The node numbers its calls. Until it has restored its entries, a lease that lacks the last
  -- call that was answered stays behind.
  local lease, whole = { keys = 0 }, true
  if node ~= '' then
    lease = state.leases[node] or { keys = 0, call = 0 }
    whole = lease.call >= tonumber(ARGV[5])
    if whole then lease.call = tonumber(ARGV[6]) end
    state.leases[node], lease.deadline, dirty = lease, now + leaseTime, true
  end
  for kind, owner, ttl, key, json in string.gmatch(ARGV[7], '(%a+) (%S+) (%d+) ([^\\t]+)\\t([^\\n]*)') do
    reply[#reply + 1] = write(kind, owner, ttl, key, json)
  end
  finish()
  return { table.concat(reply), whole and 1 or 0, lease.keys }
elseif operation == 'get' then
  local _, _, json = find(ARGV[5])
  reply[1] = json
elseif ARGV[5] and state.bytes > tonumber(ARGV[5]) then
  -- A list is too large for the caller, which asks again when it has room.
  local due = finish()
  return { '', state.version, due, state.bytes }
elseif operation == 'owned' then
  scan(function(key, owner, deadline, json)
    if nodeOf(owner) ~= node then return end
    local ttl = deadline > 0 and deadline - now or 0
    reply[#reply + 1] = string.format('%s %d ', owner, ttl) .. key .. '\\t' .. json
  end)
elseif operation == 'read' then
  scan(function(key, _, _, json) reply[#reply + 1] = key .. '\\t' .. json end)
end
local due = finish()
return { table.concat(reply, '\\n'), state.version, due }
`;

/** For what takes more memory: a full Redis refuses it. */
export const MAP_WRITE: Lua = { source: UNLESS_FULL + MAP };

/** For the rest, which must go on in a full Redis. */
export const MAP_UPKEEP: Lua = { source: EVEN_IF_FULL + MAP };
