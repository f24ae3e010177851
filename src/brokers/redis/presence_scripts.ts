/**
 * The Lua that keeps who is in a room. docs/redis-layout.md has the format.
 *
 * A node leases all its seats in a room at once. `seats` has a copy of each deadline in `leases` and
 * of each value in `members`, so a script can tell which of the three keys has vanished or gone
 * back. What only `seats` knew, the nodes put back.
 */

import { CLOCK, EVEN_IF_FULL, script, UNLESS_FULL } from "./scripts.ts";

const KEYS = ["leases", "seats", "members"];

const STORAGE = `${CLOCK}
local leases, seats, members = KEYS[1], KEYS[2], KEYS[3]
local channel, node, lease = ARGV[1], ARGV[2], tonumber(ARGV[3])

local function toTable(flat)
  local result = {}
  for i = 1, #flat, 2 do result[flat[i]] = flat[i + 1] end
  return result
end

local function append(lists, name, item)
  lists[name] = lists[name] or {}
  table.insert(lists[name], item)
end

local deadlines = toTable(redis.call('ZRANGE', leases, 0, -1, 'WITHSCORES'))
for owner, deadline in pairs(deadlines) do deadlines[owner] = tonumber(deadline) end

local function setDeadline(owner, deadline)
  if deadline == deadlines[owner] then return end
  deadlines[owner] = deadline
  if deadline then return redis.call('ZADD', leases, deadline, owner) end
  redis.call('ZREM', leases, owner)
end

local function ownerOf(seat)
  return string.match(seat, '^(%x+) ')
end

-- Whether it is exclusive, when it was granted, and its claimant. Nil for a first release's seat.
local function parseSeat(seat)
  local mode, granted, claimant = string.match(seat, '^%x+ %d+ (%a) (%d+) (%x*)$')
  if mode then return mode == 'x', tonumber(granted), claimant end
end

local function sameClaimant(seat, other)
  local claimant = select(3, parseSeat(seat))
  return claimant ~= '' and claimant == select(3, parseSeat(other))
end

local function parseMember(value)
  local count, info = string.match(value or '', '^(%d+) (.*)')
  return tonumber(count or 0), info
end

local function writeMember(id, before, value)
  if value == (before or nil) then return end
  local _, oldInfo = parseMember(before)
  local _, info = parseMember(value)
  if value then redis.call('HSET', members, id, value) else redis.call('HDEL', members, id) end
  if info == oldInfo then return end
  redis.call(PUBLISH_COMMAND, channel, info and '+' .. id .. '\\n' .. info or '-' .. id)
end

local function setMember(id, before, count, info)
  local value = count > 0 and count .. ' ' .. info or nil
  writeMember(id, before, value)
  if value then return redis.call('HSET', seats, '=' .. id, value) end
  redis.call('HDEL', seats, '=' .. id, '!' .. id)
end
`;

/**
 * Reads the whole room, clears the seats of dead nodes, and makes the three keys agree. Returns the
 * seats by id.
 *
 * A node is behind if `seats` knows less of it than `leases` does. Until each such node has put its
 * seats back or died, nobody is struck from `members`.
 */
const RECONCILE = `
local reconciled = false

local function reconcile()
  reconciled = true
  local stored = toTable(redis.call('HGETALL', seats))
  local listed = toTable(redis.call('HGETALL', members))
  local owned, holders, wanted, whole = {}, {}, {}, true
  for owner in pairs(deadlines) do owned[owner] = {} end
  for field in pairs(stored) do
    if ownerOf(field) then append(owned, ownerOf(field), field) end
  end

  for owner, names in pairs(owned) do
    local leased, copy = deadlines[owner], tonumber(stored['@' .. owner] or '')
    local deadline = (leased or copy) and math.max(leased or 0, copy or 0) or now + lease
    -- The caller is alive, however late it is.
    local alive = deadline > now or owner == node
    local behind = alive and leased and (copy and copy < leased or not copy and not stored[owner])
    local count = 0
    for _, seat in ipairs(alive and names or {}) do
      local id = stored[seat]
      -- It takes two keys of the three to vouch for a seat.
      if listed[id] or leased and not behind and stored['=' .. id] then
        wanted[seat], count = id, count + 1
        append(holders, id, seat)
      end
    end
    behind = behind or copy and count > 0 and count < #names
    if behind then whole = false end
    if count > 0 then wanted[owner] = tostring(count) end
    if count > 0 or behind then
      if copy or owner == node then
        wanted['@' .. owner] = string.format('%d', behind and 0 or deadline)
      end
      setDeadline(owner, deadline)
    else
      setDeadline(owner, nil)
    end
  end

  for id, names in pairs(holders) do
    local count, info = parseMember(listed[id])
    local _, copied = parseMember(stored['=' .. id])
    for _, seat in ipairs(names) do
      local exclusive, granted = parseSeat(seat)
      if exclusive then wanted['!' .. id] = seat end
      -- The first release keeps no copy up to date.
      if not granted and info then copied = info end
    end
    count = whole and #names or math.max(count, #names)
    wanted['=' .. id] = count .. ' ' .. (whole and copied or info or copied)
    writeMember(id, listed[id], wanted['=' .. id])
  end
  for id, value in pairs(listed) do
    if not holders[id] then
      if whole then writeMember(id, value, nil) else wanted['=' .. id] = value end
    end
  end
  for field, value in pairs(wanted) do
    if stored[field] ~= value then redis.call('HSET', seats, field, value) end
  end
  for field in pairs(stored) do
    if not wanted[field] then redis.call('HDEL', seats, field) end
  end
  return holders
end
`;

/**
 * Every operation begins by clearing dead nodes' seats, and ends with `finish`, which renews the
 * caller's lease. It returns the lease's deadline as it was found and as it is left, then the
 * result. A node that finds another deadline than it left knows that its seats need putting back.
 */
const OPERATION = `${STORAGE}${RECONCILE}
local function isBehind(owner)
  return tonumber(redis.call('HGET', seats, '@' .. owner) or '') ~= deadlines[owner]
end

local ownCopy = tonumber(redis.call('HGET', seats, '@' .. node) or '')
local behind = ownCopy ~= deadlines[node]
local found = behind and -1 or deadlines[node] or 0
local lapsed = false
for owner, deadline in pairs(deadlines) do lapsed = lapsed or owner ~= node and deadline <= now end
-- A copy of 0 says that it is known, so the calls ahead of the node's repair stay cheap.
if lapsed or behind and not (ownCopy == 0 and deadlines[node]) then
  reconcile()
  behind = isBehind(node)
end

local function getMember(id)
  local value = redis.call('HGET', members, id)
  if value == redis.call('HGET', seats, '=' .. id) then return value end
  reconcile()
  return redis.call('HGET', members, id)
end

local function removeSeat(seat)
  local owner = ownerOf(seat)
  redis.call('HDEL', seats, seat)
  if redis.call('HINCRBY', seats, owner, -1) > 0 then return end
  redis.call('HDEL', seats, owner)
  if isBehind(owner) then return end
  redis.call('HDEL', seats, '@' .. owner)
  setDeadline(owner, nil)
end

-- Tells the node of a seat that a later one has taken its place.
local function notify(messages, seat, successor)
  redis.call(PUBLISH_COMMAND, messages, (sameClaimant(successor, seat) and '=' or '!') .. seat)
end

local function countOwn()
  return tonumber(redis.call('HGET', seats, node) or 0)
end

local function finish(held, ...)
  if held > 0 then
    setDeadline(node, now + lease)
    redis.call('HSET', seats, '@' .. node, behind and 0 or now + lease)
  end
  if held > 0 or reconciled then
    local longest = lease
    for _, deadline in pairs(deadlines) do longest = math.max(longest, deadline - now) end
    for _, key in ipairs(KEYS) do redis.call('PEXPIRE', key, 3 * longest) end
  end
  return { found, deadlines[node] or 0, ... }
end
`;

/** Takes a seat, and returns when it was granted. It returns nothing if another holds the id. */
export const ENTER = script(
  KEYS,
  `${UNLESS_FULL}${OPERATION}
local messages, number, mode, claimant, id, info = unpack(ARGV, 4)
local granted = string.format('%s%06d', time[1], time[2])
local seat = table.concat({ node, number, mode, granted, claimant }, ' ')
local member, rivals = getMember(id), {}

if member and mode == 'x' then
  -- One seat of the id settles it, unless that is the claimant's and there are more.
  local known = redis.call('HGET', seats, '!' .. id)
  local holds = known and deadlines[ownerOf(known)] and redis.call('HEXISTS', seats, known) == 1
  if holds and (parseMember(member) == 1 or not sameClaimant(seat, known)) then
    rivals = { known }
  else
    rivals = reconcile()[id] or {}
    member = redis.call('HGET', members, id)
  end
  for _, rival in ipairs(rivals) do
    if not sameClaimant(seat, rival) then
      if rival ~= known or reconciled then redis.call('HSET', seats, '!' .. id, rival) end
      return finish(countOwn())
    end
  end
  if parseMember(member) > #rivals then return finish(countOwn()) end
end

redis.call('HSET', seats, seat, id)
if mode == 'x' then redis.call('HSET', seats, '!' .. id, seat) end
redis.call('HINCRBY', seats, node, 1)
for _, rival in ipairs(rivals) do
  removeSeat(rival)
  notify(messages, rival, seat)
end
setMember(id, member, parseMember(member) + 1 - #rivals, info)
return finish(countOwn(), granted)
`,
);

export const EXIT = script(
  KEYS,
  `${EVEN_IF_FULL}${OPERATION}
local seat, id = ARGV[4], ARGV[5]
local member = getMember(id)
if redis.call('HEXISTS', seats, seat) == 1 then
  local count, info = parseMember(member)
  removeSeat(seat)
  setMember(id, member, count - 1, info)
end
return finish(countOwn())
`,
);

/** Returns the fields and values of `members`, having checked them against the other keys. */
export const LIST = script(
  KEYS,
  `${EVEN_IF_FULL}${OPERATION}
local function isSound(fields)
  local unlisted = 0
  for owner in pairs(deadlines) do unlisted = unlisted + (redis.call('HGET', seats, owner) or 0) end
  -- In batches, as Lua unpacks only so many values.
  for first = 1, #fields, 2000 do
    local names = {}
    for i = first, math.min(first + 1999, #fields), 2 do names[#names + 1] = '=' .. fields[i] end
    for n, copy in ipairs(redis.call('HMGET', seats, unpack(names))) do
      if copy ~= fields[first + 2 * n - 1] then return false end
      unlisted = unlisted - string.match(copy, '%d+')
    end
  end
  return unlisted == 0
end

local fields = redis.call('HGETALL', members)
if not reconciled and not isSound(fields) then
  reconcile()
  fields = redis.call('HGETALL', members)
end
return finish(countOwn(), fields)
`,
);

/** Renews the lease in full. Returns the caller's number of seats, and the number of ids present. */
export const RENEW = script(
  KEYS,
  `${EVEN_IF_FULL}${OPERATION}
if not next(deadlines) and redis.call('HLEN', members) > 0 then reconcile() end
local held = countOwn()
return finish(held, held, redis.call('HLEN', members))
`,
);

/**
 * Makes the caller's seats those given, each as a name, an id and an `info`. One with no id is
 * still being asked for, and is left as it is.
 *
 * Of two exclusive seats for one id the later grant wins: the id was free then, so the earlier seat
 * had lapsed, or has come back from old data.
 */
export const RESTORE = script(
  KEYS,
  `${EVEN_IF_FULL}${OPERATION}
local messages, holders, wanted, lost = ARGV[4], reconcile(), {}, {}
for i = 5, #ARGV, 3 do wanted[string.match(ARGV[i], '^%x+ %d+')] = true end
for _, names in pairs(holders) do
  for n = #names, 1, -1 do
    if ownerOf(names[n]) == node and not wanted[string.match(names[n], '^%x+ %d+')] then
      redis.call('HDEL', seats, table.remove(names, n))
    end
  end
end

local function putBack(seat, id, info)
  local exclusive, granted = parseSeat(seat)
  local latest, earlier = true, {}
  for _, rival in ipairs(holders[id] or {}) do
    local itsExclusive, itsGrant = parseSeat(rival)
    if not itsGrant or itsGrant > granted then
      latest = false
      if exclusive and itsExclusive ~= false then
        return table.insert(lost, (sameClaimant(seat, rival) and '=' or '!') .. seat)
      end
    elseif exclusive and itsExclusive then
      earlier[#earlier + 1] = rival
    end
  end
  for _, rival in ipairs(earlier) do
    removeSeat(rival)
    notify(messages, rival, seat)
  end
  redis.call('HSET', seats, seat, id)
  local member = redis.call('HGET', members, id)
  local count, listed = parseMember(member)
  setMember(id, member, math.max(count, 1), not latest and listed or info)
end

for i = 5, #ARGV, 3 do
  if ARGV[i + 1] ~= '' and redis.call('HEXISTS', seats, ARGV[i]) == 0 then
    putBack(ARGV[i], ARGV[i + 1], ARGV[i + 2])
  end
end
behind = false
setDeadline(node, now + lease)
redis.call('HSET', seats, '@' .. node, now + lease)
reconcile()
return finish(countOwn(), lost)
`,
);

/**
 * Moves a node's deadline on by some milliseconds, and returns the new one, or -1 if the two keys
 * disagree. It is what an idle room costs most of the time, so it does not even read the clock.
 */
export const EXTEND = script(
  ["leases", "seats"],
  `${EVEN_IF_FULL}
local node, elapsed, lease = ARGV[1], ARGV[2], ARGV[3]
local deadline = tonumber(redis.call('ZADD', KEYS[1], 'XX', 'INCR', elapsed, node) or '')
if not deadline then return -1 end
if redis.call('HINCRBY', KEYS[2], '@' .. node, elapsed) == deadline then return deadline end
redis.call('PEXPIRE', KEYS[2], 3 * lease, 'NX')
return -1
`,
);
