// A name is one hash, so it lives in one hash slot and expires as a whole. docs/distributed.md gives the layout.
// Everything variable reaches the scripts through KEYS and ARGV.

const NOW = `
local time = redis.call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = (micros - micros % 1000) / 1000
`;

// Leaves the live holders' records in `held`, by claim ID.
const READ = `
local fields, meta, held, dead = redis.call('HGETALL', KEYS[1]), {}, {}, {}
for i = 1, #fields, 2 do
  local field, value = fields[i], fields[i + 1]
  local expires = tonumber(string.match(value, '^(%d+) '))
  if not expires then meta[field] = value
  elseif expires >= now then held[field] = value
  else dead[#dead + 1] = field end
end
if #fields > 0 and meta.format ~= '1' then return { 'format', meta.format or 'missing' } end
`;

/**
 * ARGV: ID, TTL, limit (1 if left out), purpose as JSON (none if left out). Gives the record, or just the
 * token if the name was not in use and so the slot is 1, or "full" with the limit and a few records.
 */
export const CLAIM = `${NOW}
local limit, purpose = ARGV[3] or '1', ARGV[4] or 'null'
local ends = string.format('%d', now + ARGV[2])
local slot, token, last = '1', micros, ends
local unused = redis.call('EXISTS', KEYS[1]) == 0
if not unused then ${READ}
  if held[ARGV[1]] then return held[ARGV[1]] end
  for _, id in ipairs(dead) do redis.call('HDEL', KEYS[1], id) end
  local taken, count, refusal = {}, 0, { 'full', meta.limit }
  for _, record in pairs(held) do
    local expires, number = string.match(record, '^(%d+) (%d+)')
    taken[tonumber(number)], count = true, count + 1
    if tonumber(expires) > tonumber(last) then last = expires end
    if count <= 6 then refusal[count + 2] = record end
  end
  if count >= tonumber(limit) or (count > 0 and meta.limit ~= limit) then return refusal end
  slot = 1
  while taken[slot] do slot = slot + 1 end
  token = math.max(token, meta.token + 1)
end
token = string.format('%d', token)
local record = ends .. ' ' .. slot .. ' ' .. token .. ' ' .. purpose
redis.call('HSET', KEYS[1], 'format', '1', 'limit', limit, 'token', token, ARGV[1], record)
redis.call('PEXPIREAT', KEYS[1], last)
return unused and micros >= 1e15 and micros or record
`;

/** ARGV: ID, TTL. */
export const RENEW = `${NOW}
local expires, rest = string.match(redis.call('HGET', KEYS[1], ARGV[1]) or '', '^(%d+)( .*)')
if not expires or tonumber(expires) < now then return 0 end
expires = string.format('%d', now + ARGV[2])
redis.call('HSET', KEYS[1], ARGV[1], expires .. rest)
if redis.call('PTTL', KEYS[1]) <= tonumber(ARGV[2]) then redis.call('PEXPIREAT', KEYS[1], expires) end
return 1
`;

/** ARGV: ID. */
export const RELEASE = `
if redis.call('HDEL', KEYS[1], ARGV[1]) == 1 and redis.call('HLEN', KEYS[1]) == 3 then redis.call('DEL', KEYS[1]) end
return 1
`;

/** The same in one step less, for a limit of 1: a grant clears out the dead, so its record is the only one. */
export const RELEASE_ONLY_SLOT = `
if redis.call('HGET', KEYS[1], ARGV[1]) then redis.call('DEL', KEYS[1]) end
return 1
`;

/** Gives "held" and every record. */
export const HOLDERS = `${NOW}${READ}
local reply = { 'held' }
for _, record in pairs(held) do reply[#reply + 1] = record end
return reply
`;
