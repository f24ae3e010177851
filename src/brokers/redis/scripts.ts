/** The Lua that runs in Redis. Each script touches one room, and is atomic. */

import { createHash } from "node:crypto";
import { MESSAGE_OVERHEAD } from "../../gateway/limits.ts";

export interface Script {
  /** The last parts of the names of the keys that it takes. */
  readonly keys: readonly string[];
  readonly source: string;
  readonly sha: string;
}

export function script(keys: string[], source: string): Script {
  return { keys, source, sha: createHash("sha1").update(source).digest("hex") };
}

export const CLOCK = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
`;

/**
 * Opens a room's sequence, and drops what history should no longer hold.
 *
 * A Redis that restarts or fails over may have lost its last writes, and would then give their
 * offsets to other messages. Its replication id changes at those moments, so the room starts a new
 * epoch and notes in `forks` how far the old one got here. A position of an old epoch is good up to
 * that offset: a Redis that lost nothing causes no gap, and one that lost anything cannot hide it.
 */
const SEQUENCE = `${CLOCK}
local meta, history = KEYS[1], KEYS[2]
local keep, size, ttl, maxBytes = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local server = string.match(redis.call('INFO', 'replication'), 'master_replid:(%x+)')
local state = redis.call('HMGET', meta, 'epoch', 'offset', 'server', 'forks', 'bytes')
local epoch, offset, forks = state[1], tonumber(state[2]) or 0, state[4] or ''
local length = redis.call('LLEN', history)
local bytes = length > 0 and tonumber(state[5]) or 0

if state[3] ~= server then
  if epoch then
    -- The newest forks that fit in 512 bytes: at least 15.
    forks = string.match(string.sub(string.format('%s %s:%d', forks, epoch, offset), -512), ' .*')
  end
  local fresh = string.sub(redis.sha1hex(server .. time[1] .. '.' .. time[2] .. meta), 1, 16)
  redis.call('HSET', meta, 'epoch', fresh, 'offset', offset, 'server', server, 'forks', forks)
  if not epoch then
    redis.call('DEL', history)
    length, bytes = 0, 0
  end
  epoch = fresh
end
if redis.call('PTTL', meta) < tonumber(keep) then redis.call('PEXPIRE', meta, keep) end

local function cost(entry)
  return #entry - string.find(entry, '\\n', 1, true) + ${MESSAGE_OVERHEAD}
end

local function trim()
  while length > 0 do
    if length <= size and bytes <= maxBytes then
      local at = string.match(redis.call('LINDEX', history, 0), '^%S+ %S+ (%d+)')
      if at + ttl > now then break end
    end
    length, bytes = length - 1, bytes - cost(redis.call('LPOP', history))
  end
end
`;

/**
 * Numbers, stores and publishes. Returns `epoch offset`. Without the `#!lua` line, Redis would let
 * it write past `maxmemory`, since its first write takes no memory.
 */
export const PUBLISH = script(
  ["meta", "history", "keys", "key-order"],
  `#!lua${SEQUENCE}
local keys, order = KEYS[3], KEYS[4]
local channel, header, data, key = ARGV[5], ARGV[6], ARGV[7], ARGV[8]
local position = string.format('%s %d', epoch, offset + 1)

local function forget()
  redis.call('HDEL', keys, string.match(redis.call('LPOP', order), ' (.*)'))
end

if key then
  while true do
    local oldest = redis.call('LINDEX', order, 0)
    if not oldest or tonumber(string.match(oldest, '%d+')) > now then break end
    forget()
  end
  local seen = redis.call('HGET', keys, key)
  if seen then return seen end
end

local entry = string.format('%s %d %s\\n', position, now, header) .. data
redis.call('HSET', meta, 'offset', offset + 1)
if size > 0 then
  length, bytes = redis.call('RPUSH', history, entry), bytes + #data + ${MESSAGE_OVERHEAD}
  redis.call('PEXPIRE', history, ARGV[3])
  trim()
  redis.call('HSET', meta, 'bytes', bytes)
elseif length > 0 then
  -- History must end at the newest message, so a hub that keeps none cannot leave the rest.
  redis.call('DEL', history)
end
if key then
  redis.call('HSET', keys, key, position)
  local count = redis.call('RPUSH', order, string.format('%d %s', now + ARGV[10], key))
  for _ = tonumber(ARGV[9]) + 1, count do forget() end
  redis.call('PEXPIRE', keys, ARGV[10])
  redis.call('PEXPIRE', order, ARGV[10])
end
redis.call('PUBLISH', channel, entry)
return position
`,
);

/** Answers a `Query`. Returns the head's epoch and offset, `known`, and the entries, newest first. */
export const READ = script(
  ["meta", "history"],
  `${SEQUENCE}
local afterEpoch, afterOffset = ARGV[5], tonumber(ARGV[6])
local wanted, budget = tonumber(ARGV[7]), tonumber(ARGV[8])
local before = length
if size > 0 then trim() end
if length < before then redis.call('HSET', meta, 'bytes', bytes) end

local known = true
if afterEpoch ~= '' then
  local reached = afterEpoch == epoch and offset or -1
  for old, at in string.gmatch(forks, '(%x+):(%d+)') do
    if old == afterEpoch then reached = tonumber(at) end
  end
  known = afterOffset <= reached
  wanted = known and offset - afterOffset or 0
end

local entries = {}
wanted = math.min(wanted, length)
if wanted > 0 and budget > 0 then
  local stored = redis.call('LRANGE', history, -wanted, -1)
  for i = #stored, 1, -1 do
    budget = budget - cost(stored[i])
    if budget < 0 then break end
    entries[#entries + 1] = stored[i]
  end
end
return { epoch, offset, known and 1 or 0, entries }
`,
);

/**
 * Every operation on presence. A node leases all its seats in a room at once, and each operation
 * first clears the seats of nodes whose lease has run out.
 */
export const PRESENCE = script(
  ["leases", "seats", "members"],
  `${CLOCK}
local leases, seats, members = KEYS[1], KEYS[2], KEYS[3]
local operation, channel, node, lease = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])

local function enter(seat, id, info, exclusive)
  local member = redis.call('HGET', members, id)
  if member and exclusive then return false end
  local count = member and tonumber(string.match(member, '%d+')) or 0
  redis.call('HSET', members, id, (count + 1) .. ' ' .. info)
  redis.call('HSET', seats, seat, id)
  redis.call('HINCRBY', seats, node, 1)
  if not member then redis.call('PUBLISH', channel, '+' .. id .. '\\n' .. info) end
  return true
end

local function exit(owner, seat)
  local id = redis.call('HGET', seats, seat)
  if not id then return end
  redis.call('HDEL', seats, seat)
  if redis.call('HINCRBY', seats, owner, -1) <= 0 then
    redis.call('HDEL', seats, owner)
    redis.call('ZREM', leases, owner)
  end
  local count, info = string.match(redis.call('HGET', members, id) or '1 ', '(%d+) (.*)')
  if tonumber(count) > 1 then
    redis.call('HSET', members, id, (count - 1) .. ' ' .. info)
  else
    redis.call('HDEL', members, id)
    redis.call('PUBLISH', channel, '-' .. id)
  end
end

local function clear(owner, spared)
  for _, seat in ipairs(redis.call('HKEYS', seats)) do
    if not spared[seat] and string.match(seat, '^(%S+) ') == owner then exit(owner, seat) end
  end
end

local function renew()
  local held = tonumber(redis.call('HGET', seats, node)) or 0
  if held > 0 then
    redis.call('ZADD', leases, now + lease, node)
    local last = redis.call('ZRANGE', leases, -1, -1, 'WITHSCORES')[2]
    for _, key in ipairs(KEYS) do redis.call('PEXPIREAT', key, last + lease) end
  end
  return held
end

for _, owner in ipairs(redis.call('ZRANGEBYSCORE', leases, '-inf', now)) do
  -- The caller is alive, however late it is.
  if owner ~= node then
    clear(owner, {})
    redis.call('ZREM', leases, owner)
  end
end

if operation == 'enter' then
  local entered = enter(ARGV[5], ARGV[6], ARGV[7], ARGV[8] == 'exclusive')
  renew()
  return entered and 1 or 0
elseif operation == 'exit' then
  exit(node, ARGV[5])
elseif operation == 'list' then
  return redis.call('HGETALL', members)
elseif operation == 'renew' then
  return { renew(), redis.call('HLEN', members) }
elseif operation == 'restore' then
  -- Makes the node's seats those given, and returns the exclusive ones that another has taken.
  local wanted, displaced = {}, {}
  for i = 5, #ARGV, 4 do wanted[ARGV[i]] = true end
  clear(node, wanted)
  for i = 5, #ARGV, 4 do
    local seat, mode = ARGV[i], ARGV[i + 3]
    if mode ~= 'pending' and redis.call('HEXISTS', seats, seat) == 0 then
      if not enter(seat, ARGV[i + 1], ARGV[i + 2], mode == 'exclusive') then
        displaced[#displaced + 1] = seat
      end
    end
  end
  renew()
  return displaced
end
`,
);
