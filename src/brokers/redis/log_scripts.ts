/** The Lua that numbers, stores and reads a room's messages. docs/redis-layout.md has the format. */

import { MESSAGE_OVERHEAD } from "../../gateway/limits.ts";
import { CLOCK, EVEN_IF_FULL, script, UNLESS_FULL } from "./scripts.ts";

const META = `
local meta, history = KEYS[1], KEYS[2]
local state = redis.call('HMGET', meta,
  'epoch', 'offset', 'forks', 'bytes', 'limits', 'server', 'servers')
local epoch, offset, forks = state[1], tonumber(state[2]) or 0, state[3] or ''

-- The last offset of an epoch that leads to the head, or nil if it is not remembered.
local function reached(wanted)
  if wanted == epoch then return offset end
  local last
  for old, at in string.gmatch(forks, '(%x+):(%d+)') do
    if old == wanted then last = tonumber(at) end
  end
  return last
end

local function cost(entry)
  return #entry - string.find(entry, '\\n', 1, true) + ${MESSAGE_OVERHEAD}
end
`;

/** Takes the hub's limits, the room's own or nothing, and how long `meta` outlives its history. */
const LIMITS = `
local limits = ARGV[2] ~= '' and ARGV[2] or state[5] or ARGV[1]
local size, ttl, maxBytes = string.match(limits, '(%d+) (%d+) (%d+)')
size, maxBytes = tonumber(size), tonumber(maxBytes)
local keep = string.format('%d', ttl + ARGV[3])
`;

/**
 * Opens a room's sequence, and makes `meta` and `history` agree.
 *
 * A Redis that has lost its last writes would give their offsets to other messages. So wherever
 * that may have happened, the room forks: it starts a new epoch, and notes in `forks` how far the
 * old one got here. A position of an old epoch is good up to that offset, so a needless fork causes
 * no gap, and a loss cannot hide.
 */
const SEQUENCE = `${CLOCK}${META}${LIMITS}
local length = redis.call('LLEN', history)
local bytes = length > 0 and tonumber(state[4]) or 0
local servers, server = state[7] or '', ' ' .. string.sub(SERVER_ID, 1, 12)

-- As many of a list's last words as fit in 2 KiB.
local function newest(words)
  return string.match(string.sub(words, -2048), ' .*') or ''
end

-- The entry, if given, says how far an epoch is good, in place of what was known.
local function fork(entry)
  if epoch then forks = newest(string.format('%s %s:%d%s', forks, epoch, offset, entry or '')) end
  if not string.find(servers, server, 1, true) then servers = newest(servers .. server) end
  local seed = table.concat({ SERVER_ID, time[1], time[2], meta, epoch or '' }, ' ')
  epoch = string.sub(redis.sha1hex(seed), 1, 16)
  redis.call('HSET', meta,
    'epoch', epoch, 'offset', offset, 'forks', forks, 'server', SERVER_ID, 'servers', servers)
end

local function dropHistory()
  if length > 0 then redis.call('DEL', history) end
  length, bytes = 0, 0
end

if not epoch then
  fork()
  dropHistory()
elseif length > 0 then
  -- History ends at the head, unless one of the two keys is older than the other.
  local lastEpoch, last = string.match(redis.call('LINDEX', history, -1), '^(%S+) (%d+)')
  last = tonumber(last)
  if lastEpoch == epoch and last > offset then
    offset, bytes = last, 0
    for _, entry in ipairs(redis.call('LRANGE', history, 0, -1)) do bytes = bytes + cost(entry) end
    fork()
    redis.call('HSET', meta, 'bytes', bytes)
  elseif last > offset and not reached(lastEpoch) then
    -- What came after this meta cannot be placed. Skipping its offsets makes it a gap.
    fork()
    offset = last
    redis.call('HSET', meta, 'offset', offset)
    dropHistory()
  elseif last < offset or last > (reached(lastEpoch) or -1) then
    dropHistory()
  end
end
if ARGV[2] ~= '' and limits ~= state[5] then
  redis.call('HSET', meta, 'limits', limits)
  if size > 0 then redis.call('PEXPIRE', history, ttl) else dropHistory() end
end
if redis.call('PTTL', meta) < tonumber(keep) then redis.call('PEXPIRE', meta, keep) end

local function trim()
  while length > 0 do
    if length <= size and bytes <= maxBytes then
      local at = string.match(redis.call('LINDEX', history, 0), '^%S+ %S+ (%d+)')
      if at + ttl > now then break end
    end
    length, bytes = length - 1, math.max(0, bytes - cost(redis.call('LPOP', history)))
  end
end
`;

/**
 * Publish keys. `keys` finds one and `key-order` says which goes next, but each holds every key's
 * position and deadline, so either can be made again from the other.
 */
const PUBLISH_KEYS = `
local keys, order = KEYS[3], KEYS[4]

local function remember(key, position, deadline)
  redis.call('HSET', keys, key, string.format('%s %d', position, deadline))
  local item = string.format('%d:%s %s', deadline, string.gsub(position, ' ', ':'), key)
  return redis.call('RPUSH', order, item)
end

local function forgetOldest()
  redis.call('HDEL', keys, string.match(redis.call('LPOP', order), ' (.*)'))
end

-- The first release stored no deadline in the one, and no position in the other.
local function parseValue(value)
  local position, deadline = string.match(value or '', '^(%S+ %d+) ?(%d*)')
  return position, tonumber(deadline or '')
end

local function parseItem(item)
  local deadline, position, key = string.match(item, '^(%d+):?(%S*) (.*)')
  return key, position ~= '' and string.gsub(position, ':', ' '), tonumber(deadline)
end

local function agreesAt(index)
  local key, _, deadline = parseItem(redis.call('LINDEX', order, index))
  local position, stored = parseValue(redis.call('HGET', keys, key))
  return position and (stored or deadline) == deadline
end

local function rebuildKeys()
  local found, sorted = {}, {}
  local fields = redis.call('HGETALL', keys)
  for i = 1, #fields, 2 do found[fields[i]] = { parseValue(fields[i + 1]) } end
  for _, item in ipairs(redis.call('LRANGE', order, 0, -1)) do
    local key, position, deadline = parseItem(item)
    local other = found[key] or {}
    if deadline > (other[2] or 0) then found[key] = { position or other[1], deadline } end
  end
  -- One whose deadline is lost is forgotten, or it would swallow every later use of its name.
  for key, both in pairs(found) do
    if both[1] and (both[2] or 0) > now then sorted[#sorted + 1] = key end
  end
  table.sort(sorted, function(a, b) return found[a][2] < found[b][2] end)
  redis.call('DEL', keys, order)
  for _, key in ipairs(sorted) do remember(key, found[key][1], found[key][2]) end
  if #sorted == 0 then return end
  local last = found[sorted[#sorted]][2]
  for _, name in ipairs({ keys, order }) do redis.call('PEXPIREAT', name, last) end
end

local function recall(key)
  local count = redis.call('LLEN', order)
  if count ~= redis.call('HLEN', keys) or count > 0 and not (agreesAt(0) and agreesAt(-1)) then
    rebuildKeys()
  end
  while true do
    local oldest = redis.call('LINDEX', order, 0)
    if not oldest or select(3, parseItem(oldest)) > now then break end
    forgetOldest()
  end
  local position, deadline = parseValue(redis.call('HGET', keys, key))
  if not position or deadline and deadline <= now then return end
  local itsEpoch, itsOffset = string.match(position, '(%S+) (%d+)')
  if tonumber(itsOffset) <= (reached(itsEpoch) or math.huge) then return position end
  -- The key has outlived its message, which the room lost.
  if itsEpoch == epoch then fork() end
end
`;

/**
 * Numbers, stores and publishes. Returns `epoch offset`.
 *
 * `SERVER_ID` changes whenever Redis may have restarted or failed over, and its first publish in a
 * room forks. Nodes need not agree on it, so the room remembers several. It also forks if the last
 * position that the node was given is beyond the head.
 */
export const PUBLISH = script(
  ["meta", "history", "keys", "key-order"],
  `${UNLESS_FULL}${SEQUENCE}
local channel, header, data, lastEpoch, last, key, maxKeys, keyTtl = unpack(ARGV, 4)
${PUBLISH_KEYS}
if lastEpoch == epoch and tonumber(last) > offset then fork() end
local seen = key and recall(key)
if seen then return seen end
if state[6] ~= SERVER_ID and not string.find(servers, server, 1, true) then fork() end

local position = string.format('%s %d', epoch, offset + 1)
local entry = string.format('%s %d %s\\n', position, now, header) .. data
if size > 0 then
  length, bytes = redis.call('RPUSH', history, entry), bytes + #data + ${MESSAGE_OVERHEAD}
  redis.call('PEXPIRE', history, ttl)
  trim()
else
  -- History must end at the newest message, so a publish that keeps none cannot leave the rest.
  dropHistory()
end
redis.call('HSET', meta, 'offset', offset + 1, 'bytes', bytes)
if key then
  for _ = maxKeys + 1, remember(key, position, now + keyTtl) do forgetOldest() end
  redis.call('PEXPIRE', keys, keyTtl)
  redis.call('PEXPIRE', order, keyTtl)
end
redis.call(PUBLISH_COMMAND, channel, entry)
return position
`,
);

const STATUS = `${SEQUENCE}
local heardEpoch, heard, doubled = ARGV[4], tonumber(ARGV[5]), ARGV[6]
if doubled then
  fork(string.format(' %s:%d', heardEpoch, math.min(heard, reached(heardEpoch) or 0)))
  dropHistory()
elseif heardEpoch == epoch and heard > offset then
  fork()
end
local before = length
if size > 0 then trim() end
if length < before then redis.call('HSET', meta, 'bytes', bytes) end
return { epoch, offset, forks, length, bytes, now }
`;

/** Returns the head's epoch and offset, `forks`, the length and bytes of history, and the time. */
export const OPEN = script(["meta", "history"], STATUS);

/**
 * As `OPEN`, for a node that listens. It also takes the last position that the node heard, which
 * shows up a room that has gone back, and a flag if the offsets after that were given out twice.
 */
export const REOPEN = script(["meta", "history"], EVEN_IF_FULL + STATUS);

/** Keeps a room's epoch alive, and returns its head. It is all that an idle room costs. */
export const CHECK = script(
  ["meta"],
  `${META}${LIMITS}
redis.call('PEXPIRE', meta, keep, 'GT')
return { epoch or '', offset }
`,
);

/**
 * Returns the entries from one offset towards another, up or down, until their cost passes a
 * budget. None if history no longer has the first, or the epoch given does not lead through both.
 */
export const PAGE = script(
  ["meta", "history"],
  `${META}
local at, to, budget = tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local length, entries = redis.call('LLEN', history), {}
local first = offset - length + 1
if at < first or math.max(at, to) > (reached(ARGV[1]) or -1) then return entries end
to = math.max(to, first)
local step = to < at and -1 or 1
-- A few at a time, so that little more than the page is copied into Lua.
local batch = math.min(64, math.ceil(budget * length / math.max(1, tonumber(state[4]) or 0)))
while (to - at) * step >= 0 do
  local last = at + step * math.min(batch - 1, (to - at) * step)
  local low, high = math.min(at, last), math.max(at, last)
  local stored = redis.call('LRANGE', history, low - offset - 1, high - offset - 1)
  for n = at, last, step do
    entries[#entries + 1] = stored[n - low + 1]
    budget = budget - cost(entries[#entries])
    if budget <= 0 then return entries end
  end
  at = last + step
end
return entries
`,
);
