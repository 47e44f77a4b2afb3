-- One node's look at one shard's marker. format.rs describes the marker.

local key, me, new_birth, run, peers = KEYS[1], unpack(ARGV, 1, 4)
local acked, lost, now, evicted, budget, spent, answer_life, forget_after, ttl = unpack(ARGV, 5)
acked, lost, now, evicted, answer_life = acked + 0, lost + 0, now + 0, evicted + 0, answer_life + 0
local WENT_BACK, EVICTED = 1, 2
-- A node that has been silent for this many seconds gives up its share of the room for answers.
local SILENCE = 5
local time, finding = call('TIME')[1] + 0, 0

write('HSETNX', key, 'birth', new_birth)
call('PEXPIRE', key, ttl)
if spent ~= '0' then
  local step = math.ceil(answer_life / 32)
  call('HINCRBY', key, 'a' .. math.ceil((time + 1 + answer_life) / step) * step, spent)
end
local all, marker = call('HGETALL', key), {}
for at = 1, #all, 2 do marker[all[at]] = all[at + 1] end

-- A count above zero lets a node that has claimed nothing notice a loss too.
local count = tonumber(marker['#' .. me]) or 0
if count < acked then finding = WENT_BACK end
if acked == 0 then acked = math.max(count, 1) end
if count < acked then call('HSET', key, '#' .. me, acked) end

-- Redis counts evictions from its start, or from CONFIG RESETSTAT.
if run ~= '' then
  if marker.run == run and evicted > tonumber(marker.evicted) then finding = EVICTED end
  call('HSET', key, 'run', run, 'evicted', evicted)
end
lost = math.max(lost, tonumber(marker.lost) or 0, finding > 0 and now or 0)

local free, others = tonumber(budget), {}
for field, value in pairs(marker) do
  local until_time, node = string.match(field, '^a(%d+)$'), string.match(field, '^@(.+)')
  if until_time and until_time + 0 < time then
    call('HDEL', key, field)
  elseif until_time then
    free = free - value
  elseif node and node ~= me then
    local its_acked, share, seen = struct.unpack('<ddd', value)
    if time - seen <= SILENCE then free = free - share end
    if time - seen > tonumber(forget_after) then
      call('HDEL', key, field, '#' .. node)
    else
      others[#others + 1] = { node, tonumber(marker['#' .. node]) or 0, its_acked, time - seen }
    end
  end
end
-- Half, so that other nodes get some too.
local share = math.max(0, math.floor(free / 2))
call('HSET', key, '@' .. me, struct.pack('<ddd', acked, share, time), 'lost', lost)
if peers ~= '' then call('HSET', key, 'peers', peers) end

return { marker.birth, marker.peers or '', acked, lost, finding, share, is_full and 1 or 0, others }
