-- Shows whether keys that one script has written can each be found alone.

if ARGV[1] == 'count' then return call('EXISTS', unpack(KEYS)) end
for _, key in ipairs(KEYS) do write('SET', key, '', 'PX', 10000) end
return 0
