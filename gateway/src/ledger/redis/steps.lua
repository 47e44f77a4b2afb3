-- Runs one step for each key, all as one atomic decision. format.rs describes what is stored.
-- A step has four arguments: its name, some bytes, and two numbers.

local VERSION, RECORD_VERSION, HEADER, ENTRY, MOST_SIBLINGS = '\1', '\2', 18, 24, 4096
local DONE, UNREADABLE, SKIPPED, FULL = 0, -1, -2, -3
local sub = string.sub
local is_refused, has_lost_claim, clock = false, false, nil

local function microseconds()
  if not clock then
    local time = call('TIME')
    clock = time[1] * 1000000 + time[2]
  end
  return clock
end

local function is_foreign(value) return value and sub(value, 1, 1) ~= VERSION end
local function is_foreign_record(value) return is_foreign(value) and sub(value, 1, 1) ~= RECORD_VERSION end
local function progress(record) return sub(record, 2, 2) end
local function token(record) return sub(record, 11, HEADER) end

local function header(key)
  local found = call('GETRANGE', key, 0, HEADER - 1)
  return found ~= '' and found
end

-- A record's life only ever grows, since a signature may need it beyond the window.
local function longer(key, ttl) return math.max(call('PTTL', key), tonumber(ttl)) end

-- WAIT vouches only for what its own connection wrote, so a step that finds its work done must write too.
local function touch(key)
  call('PEXPIRE', key, longer(key, 1))
  return DONE
end

-- GCRA, as a debt in nanoseconds that time pays off. Returns the microseconds to wait.
local function charge(key, interval, tolerance)
  if is_refused then return DONE end
  local old, debt = call('GET', key), 0
  if is_foreign(old) then
    is_refused = true
    return UNREADABLE
  elseif old then
    local at, owed = struct.unpack('<dd', old, 2)
    debt = math.max(0, owed - math.max(0, microseconds() - at) * 1000)
  end
  if debt > tonumber(tolerance) then
    is_refused = true
    return math.ceil((debt - tolerance) / 1000)
  end
  debt = debt + interval
  write('SET', key, VERSION .. struct.pack('<dd', microseconds(), debt), 'PX', math.ceil(debt / 1000000) + 1)
  return DONE
end

-- For a retake, the first `skip` bytes are the header of the record that may be replaced.
local function claim(key, bytes, ttl, skip, set)
  local old, new = call('GET', key), sub(bytes, skip + 1)
  if is_foreign_record(old) then return UNREADABLE end
  if old and token(old) == token(new) then
    -- This claim was sent twice, or has arrived after its own release.
    return progress(old) == 'X' and SKIPPED or touch(key)
  end
  if is_refused then return SKIPPED end
  if old and progress(old) ~= 'X' and sub(old, 2, HEADER) ~= sub(bytes, 2, skip) then return old end
  return set('SET', key, new, 'PX', old and longer(key, ttl) or ttl) and DONE or FULL
end

-- Puts a key that has just been claimed last in its index. Returns the entries before it.
local function enlist(key, entry, ttl)
  if has_lost_claim then return SKIPPED end
  if write('SET', key, RECORD_VERSION .. entry, 'PX', ttl, 'NX') then return DONE end
  local old, others = call('GET', key), {}
  if is_foreign_record(old) then return UNREADABLE end
  for at = math.max(2, #old + 1 - MOST_SIBLINGS * ENTRY), #old, ENTRY do
    if sub(old, at, at + 15) ~= sub(entry, 1, 16) then others[#others + 1] = sub(old, at, at + ENTRY - 1) end
  end
  others = RECORD_VERSION .. table.concat(others)
  write('SET', key, others .. entry, 'PX', longer(key, ttl))
  return others
end

-- `lease` is the part of a running record's life that a settled one does not need.
local function update(key, new, ttl, lease)
  local old = header(key)
  if is_foreign_record(old) then return UNREADABLE end
  if old then
    local from, to, is_own = progress(old), progress(new), token(old) == token(new)
    local moves_on = from == 'R' or from == to or from == 'U' and to == 'A'
    if not (is_own and moves_on or not is_own and from == 'X' and to ~= 'R') then return SKIPPED end
    if from == 'X' then
      lease = math.huge
    elseif from ~= 'R' or to == 'R' then
      lease = 0
    end
    ttl = math.max(call('PTTL', key) - lease, tonumber(ttl))
  end
  write('SET', key, new, 'PX', ttl)
  return DONE
end

local function release(key, marker, ttl)
  local old = header(key)
  if is_foreign_record(old) then return UNREADABLE end
  if old and token(old) ~= token(marker) then return SKIPPED end
  write('SET', key, marker, 'PX', ttl)
  return DONE
end

local function renew(key, own, ttl)
  local old = header(key)
  if not old or progress(old) ~= 'R' or token(old) ~= token(own) then return SKIPPED end
  -- The node may have taken a new id.
  if sub(old, 3, 10) ~= sub(own, 3, 10) then write('SETRANGE', key, 2, sub(own, 3, 10)) end
  call('PEXPIRE', key, longer(key, ttl))
  return DONE
end

-- The fields and bodies of the ownerships that have not expired. Nothing, if one is in another format.
local function ownerships(key)
  local all, fields, bodies = call('HGETALL', key), {}, {}
  for at = 1, #all, 2 do
    local field, value = all[at], all[at + 1]
    if is_foreign(value) then return nil end
    if struct.unpack('<d', value, 2) < microseconds() then
      call('HDEL', key, field)
    else
      fields[#fields + 1], bodies[#bodies + 1] = field, sub(value, 10)
    end
  end
  return fields, bodies
end

local function put(key, bytes, ttl, set)
  local expires = struct.pack('<d', microseconds() + ttl * 1000)
  return set('HSET', key, sub(bytes, 1, 16), VERSION .. expires .. sub(bytes, 17)) and call('PEXPIRE', key, ttl)
end

-- The parts of a body that `Ownership::effect_on` compares. An absent text is false.
local function parts(body)
  local at, texts = 1, {}
  for index = 1, 5 do
    local length = struct.unpack('<I4', body, at)
    texts[index] = length ~= 0xffffffff and sub(body, at + 4, at + 3 + length)
    at = at + 4 + (texts[index] and length or 0)
  end
  return {
    agent = texts[1], replica = texts[2], owner = texts[3], created = struct.unpack('<I4', body, at + 1),
    is_closed = sub(body, at + 13, at + 13) == '\1', first_message = sub(body, at + 14, at + 17),
  }
end

-- `bytes` is a field and a body. A context's field stands for all that it replaces.
local function hold(key, bytes, ttl, is_task)
  if is_task == '0' then
    if is_foreign(call('HGET', key, sub(bytes, 1, 16))) then return UNREADABLE end
  else
    local fields, bodies = ownerships(key)
    if not fields then return UNREADABLE end
    local new, replaced = bodies[1] and parts(sub(bytes, 17)), {}
    for at, body in ipairs(bodies) do
      local old = parts(body)
      local is_own = old.owner == new.owner
      if old.agent == new.agent and old.replica and old.replica == new.replica then
        local is_same_task = is_own and (old.first_message .. '\0\0\0\0'):sub(1, 4) == new.first_message
        if new.created < old.created or new.is_closed and not is_same_task then return SKIPPED end
        replaced[#replaced + 1] = fields[at]
      elseif old.agent == new.agent and not old.replica and is_own then
        replaced[#replaced + 1] = fields[at]
      end
    end
    if replaced[1] then call('HDEL', key, unpack(replaced)) end
  end
  put(key, bytes, ttl, write)
  return DONE
end

local function reserve(key, bytes, ttl, shared)
  local fields, bodies = ownerships(key)
  if not fields then return UNREADABLE end
  local found = {}
  for _, body in ipairs(bodies) do
    if sub(body, 1, shared) == sub(bytes, 17, 16 + shared) then found[#found + 1] = body end
  end
  if #found > 0 then return touch(key) and found end
  return put(key, bytes, ttl, write_if_room) and { sub(bytes, 17) } or FULL
end

-- Counts a node's claim in its shard's marker. A count that is not above `acked` shows that writes were lost.
local function tally(key, field, acked, now)
  local count, lost = write('HINCRBY', key, field, 1), tonumber(call('HGET', key, 'lost')) or 0
  -- It holds until the node's next look.
  if count == 1 then call('PEXPIRE', key, math.max(call('PTTL', key), 3600000)) end
  if count > tonumber(acked) then return { count, lost, 0 } end
  count, lost = acked + 1, math.max(lost, tonumber(now))
  call('HSET', key, field, count, 'lost', lost)
  return { count, lost, 1 }
end

local MOST_INDEXED = 100000

local function step(name, key, bytes, a, b)
  if name == 'claim' or name == 'insist' then
    local reply = claim(key, bytes, a, b, name == 'claim' and write_if_room or write)
    has_lost_claim = reply ~= DONE
    return reply
  elseif name == 'enlist' then return enlist(key, bytes, a)
  elseif name == 'tally' then return tally(key, bytes, a, b)
  elseif name == 'extend' then call('PEXPIRE', key, longer(key, a))
  elseif name == 'update' then return update(key, bytes, a, b)
  elseif name == 'hold' then return hold(key, bytes, a, b)
  elseif name == 'charge' then return charge(key, a, b)
  elseif name == 'release' then return release(key, bytes, a)
  elseif name == 'renew' then return renew(key, bytes, a)
  elseif name == 'reserve' then return reserve(key, bytes, a, b)
  elseif name == 'find' then
    local _, bodies = ownerships(key)
    return bodies or UNREADABLE
  elseif name == 'read' then return call('GET', key) or SKIPPED
  elseif name == 'page' then return call('ZREVRANGE', key, a, b)
  elseif name == 'index' then
    write('ZADD', key, b, bytes)
    call('ZREMRANGEBYRANK', key, 0, -MOST_INDEXED - 1)
    call('PEXPIRE', key, a)
  elseif name == 'unindex' then
    if tonumber(call('ZSCORE', key, bytes) or b) < tonumber(b) then call('ZREM', key, bytes) end
  elseif name == 'beat' then
    write('SET', key, VERSION, 'PX', a)
  else
    error('no such step')
  end
  return DONE
end

local replies = {}
for at, key in ipairs(KEYS) do
  replies[at] = step(ARGV[4 * at - 3], key, ARGV[4 * at - 2], ARGV[4 * at - 1], ARGV[4 * at])
end
return replies
