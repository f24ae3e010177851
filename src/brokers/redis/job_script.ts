/** The Lua of jobs. docs/redis-layout.md describes what it stores. */

import { ITEM_OVERHEAD } from "../job_store.ts";
import type { Lua } from "./lua.ts";
import { CLOCK, EVEN_IF_FULL, UNLESS_FULL } from "./scripts.ts";

/**
 * A job is one list, a header and then its items, so Redis cannot lose a part of it but the end.
 * Only the node that runs it appends, and says where: an older list is found out by its length.
 * Whoever finds the lease run out ends the job as lost.
 */
const JOB = `${CLOCK}
local log, operation, channel, lease = KEYS[1], ARGV[1], ARGV[2], tonumber(ARGV[3])
local run, status, ttl, deadline =
  string.match(redis.call('LINDEX', log, 0) or '', '^(%x+) (%a+) (%d+) (%d+)$')
local length = redis.call('LLEN', log) - 1

local function save(newStatus, items)
  status, deadline = newStatus, newStatus == 'running' and now + lease or now
  local header = string.format('%s %s %d %d', run, status, ttl, deadline)
  if length < 0 then
    length = redis.call('RPUSH', log, header) - 1
  else
    redis.call('LSET', log, 0, header)
  end
  if #items > 0 then length = redis.call('RPUSH', log, unpack(items)) - 1 end
  redis.call('PEXPIRE', log, deadline - now + ttl)
  if #items > 0 or status ~= 'running' then
    table.insert(items, 1, string.format('%s %s %d', run, status, length))
    redis.call(PUBLISH_COMMAND, channel, table.concat(items, '\\n'))
  end
end

if operation == 'append' then
  local from, items = tonumber(ARGV[6]), {}
  if not run then
    -- The list was evicted. Its place is marked, so that the job is not taken for a new one.
    run, ttl = ARGV[4], ARGV[5]
    save('lost', items)
  elseif run ~= ARGV[4] then
    return 'lost'
  elseif status == 'running' and length < from then
    save('lost', items)
  elseif status == 'running' then
    -- Some are here already if the answer to the last try was lost.
    for item in string.gmatch(ARGV[8], '[^\\n]+') do
      from = from + 1
      if from > length then items[#items + 1] = item end
    end
    save(ARGV[7], items)
  end
  return status
end

if status == 'running' and tonumber(deadline) <= now then save('lost', {}) end

if operation == 'create' then
  if run then return 0 end
  run, ttl = ARGV[4], ARGV[5]
  save('running', {})
  return 1
elseif operation == 'cancel' then
  if status ~= 'running' then return 0 end
  save('cancelled', {})
  return 1
elseif operation == 'read' and run then
  local at, budget = tonumber(ARGV[4]), tonumber(ARGV[5])
  local page, step = { string.format('%s %s %d', run, status, length) }, 1
  while at < length and budget > 0 do
    for _, item in ipairs(redis.call('LRANGE', log, at + 1, at + step)) do
      if budget <= 0 then break end
      page[#page + 1], budget = item, budget - #item - ${ITEM_OVERHEAD}
    end
    at, step = at + step, step * 2
  end
  return { table.concat(page, '\\n'), status == 'running' and deadline - now or -1 }
end
return {}
`;

/** For what takes more memory: a full Redis refuses it. */
export const JOB_WRITE: Lua = { source: UNLESS_FULL + JOB };

/** For the rest, which must go on in a full Redis. */
export const JOB_UPKEEP: Lua = { source: EVEN_IF_FULL + JOB };
