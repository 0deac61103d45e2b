// A name is one hash, so it lives in one hash slot and expires as a whole. docs/distributed.md gives the layout.
// Everything variable reaches the scripts through KEYS and ARGV.

const NOW = `
local time = redis.call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = (micros - micros % 1000) / 1000
`;

// Leaves the live holders' records in `held` and the live places in `queue`, by field, and in `last` when they all end.
const READ = `
local fields, meta, held, queue, dead, last = redis.call('HGETALL', KEYS[1]), {}, {}, {}, {}, 0
for i = 1, #fields, 2 do
  local field, value = fields[i], fields[i + 1]
  local waiting, expires, number = string.match(value, '^(w?)(%d+) (%d+)')
  expires = tonumber(expires)
  if not expires then meta[field] = value
  elseif expires < now then dead[#dead + 1] = field
  else
    last = math.max(last, expires)
    if waiting == 'w' then queue[field] = { expires, tonumber(number) } else held[field] = value end
  end
end
if #fields > 0 and meta.format ~= '1' then return { 'format', meta.format or 'missing' } end
`;

/**
 * ARGV: ID, TTL, limit, purpose as JSON, and 1 if it waits. Gives the record, or else "full", the limit, how many are
 * ahead of its place in the queue (-1 if it has none) and a few records.
 */
export const CLAIM = `${NOW}${READ}
local id, limit, place = ARGV[1], ARGV[3], 'wait:' .. ARGV[1]
if held[id] then return held[id] end
for _, field in ipairs(dead) do redis.call('HDEL', KEYS[1], field) end
local taken, count, refusal = {}, 0, { 'full', limit, -1 }
for _, record in pairs(held) do
  taken[tonumber(string.match(record, ' (%d+)'))], count = true, count + 1
  if count <= 6 then refusal[count + 3] = record end
end
if count > 0 and meta.limit ~= limit then
  refusal[2] = meta.limit
  return refusal
end
local own, ahead, ticket = queue[place], 0, 1
for _, other in pairs(queue) do
  if not own or other[2] < own[2] then ahead = ahead + 1 end
  ticket = math.max(ticket, other[2] + 1)
end
local ends = now + ARGV[2]
local function whole(number) return string.format('%d', number) end
if count + ahead >= tonumber(limit) then
  if ARGV[5] ~= '1' then return refusal end
  -- Most questions need no write.
  if not own or own[1] < ends - ARGV[2] / 10 then
    redis.call('HSET', KEYS[1], place, 'w' .. whole(ends) .. ' ' .. whole(own and own[2] or ticket))
    redis.call('PEXPIREAT', KEYS[1], whole(math.max(last, ends)))
  end
  refusal[3] = ahead
  return refusal
end
local slot = 1
while taken[slot] do slot = slot + 1 end
local token, expires = whole(math.max(micros, (meta.token or 0) + 1)), whole(ends)
local record = expires .. ' ' .. whole(slot) .. ' ' .. token .. ' ' .. ARGV[4]
if own then redis.call('HDEL', KEYS[1], place) end
redis.call('HSET', KEYS[1], 'format', '1', 'limit', limit, 'token', token, id, record)
redis.call('PEXPIREAT', KEYS[1], last > ends and whole(last) or expires)
return record
`;

/** ARGV: ID, TTL. At `maxmemory` Redis refuses HSET only as a script's first write, so the expiry is set before it. */
export const RENEW = `${NOW}
local expires, rest = string.match(redis.call('HGET', KEYS[1], ARGV[1]) or '', '^(%d+)( .*)')
if not expires or tonumber(expires) < now then return 0 end
local longest = math.max(redis.call('PTTL', KEYS[1]), tonumber(ARGV[2]))
redis.call('PEXPIREAT', KEYS[1], string.format('%d', now + longest + 1))
redis.call('HSET', KEYS[1], ARGV[1], string.format('%d', now + ARGV[2]) .. rest)
return 1
`;

/** ARGV: ID. Frees its slot or its place. */
export const RELEASE = `
if redis.call('HDEL', KEYS[1], ARGV[1], 'wait:' .. ARGV[1]) > 0 and redis.call('HLEN', KEYS[1]) == 3 then
  redis.call('DEL', KEYS[1])
end
return 1
`;

/** Gives "held" and every record. */
export const HOLDERS = `${NOW}${READ}
local reply = { 'held' }
for _, record in pairs(held) do reply[#reply + 1] = record end
return reply
`;
