-- The steps of the shared outbox. ARGV[1] names one. Each is safe to run twice.
-- Queues work on in a full Redis, since `push.queue_size` bounds them.

local steps = {}
-- How long a command that is sent again may take to arrive, in milliseconds.
local RESEND_TIME = 60000

local function now()
  local time = call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- Steps of a registration, whose key is the only one.

function steps.renew(life)
  call('PEXPIRE', KEYS[1], life)
  return call('GET', KEYS[1])
end

-- Gives nothing if it is new and Redis is full.
function steps.register(life, record, has_room)
  if has_room == '1' then write_if_room('SET', KEYS[1], record, 'PX', life, 'NX') end
  return steps.renew(life)
end

function steps.unregister() return call('DEL', KEYS[1]) end

-- Steps of queues: when each is due, who holds it, the bytes of each receiver and of all, one queue's records,
-- and the commands that lately added to it.
local due, holders, bytes, queue, added = unpack(KEYS)

local function receiver(id) return string.sub(id, 1, 32) end
local function used(field) return tonumber(call('HGET', bytes, field) or 0) end

local function count(id, size)
  for _, field in ipairs({receiver(id), 'all'}) do
    if call('HINCRBY', bytes, field, size) <= 0 then call('HDEL', bytes, field) end
  end
end

local function pop(id, overhead)
  local record = call('LPOP', queue)
  if record then count(id, -(#record + overhead)) end
  return record
end

local function let_go(id, pause)
  call('HDEL', holders, id)
  if call('EXISTS', queue) == 1 then return call('ZADD', due, now() + pause, id) end
  call('ZREM', due, id)
  -- Puts the counts right if Redis has evicted a queue.
  if call('EXISTS', due) == 0 then call('DEL', bytes) end
  return 0
end

function steps.enqueue(id, overhead, command, record, most_records, most_for_receiver, most_bytes)
  if call('ZSCORE', added, command) then return 0 end
  local size = #record + overhead
  if call('LLEN', queue) >= tonumber(most_records) then return 1 end
  if used(receiver(id)) + size > tonumber(most_for_receiver) then return 2 end
  if used('all') + size > tonumber(most_bytes) then return 3 end
  write('RPUSH', queue, record)
  count(id, size)
  call('ZADD', due, 'NX', now(), id)
  call('ZREMRANGEBYSCORE', added, '-inf', now() - RESEND_TIME)
  call('ZADD', added, now(), command)
  call('PEXPIRE', added, RESEND_TIME)
  return 0
end

-- If the reply is lost, its queues wait until the lease is over.
function steps.take(most, lease, holder)
  local time = now()
  local ids = call('ZRANGEBYSCORE', due, '-inf', time, 'LIMIT', 0, most)
  for _, id in ipairs(ids) do
    write('ZADD', due, time + lease, id)
    call('HSET', holders, id, holder)
  end
  return ids
end

function steps.first() return call('LINDEX', queue, 0) end

function steps.release(id, overhead, holder, is_done, pause)
  if call('HGET', holders, id) ~= holder then return 0 end
  if is_done == '1' then pop(id, overhead) end
  return let_go(id, pause)
end

function steps.clear(id, overhead)
  while pop(id, overhead) do end
  return let_go(id, 0)
end

return steps[ARGV[1]](unpack(ARGV, 2))
