-- Starts every script. Over `maxmemory`, Redis refuses a script's first write if that may add data, and none
-- after it. So a script can learn that Redis is full, and still write what must be written.

local call, is_full = redis.call, false

-- Gives nil, and writes nothing, if Redis is full.
local function write_if_room(...)
  if is_full then return nil end
  local reply = redis.pcall(...)
  if type(reply) ~= 'table' or not reply.err then return reply end
  if not string.find(reply.err, 'OOM ', 1, true) then error(reply) end
  is_full = true
end

local function write(name, key, ...)
  local reply = write_if_room(name, key, ...)
  if not is_full then return reply end
  -- It counts as a write and changes nothing, whatever the key holds.
  redis.pcall('SREM', key, '')
  return call(name, key, ...)
end

