#!lua

-- One batch of an update. A script stops at its first error, where a transaction would go on and renew `live`.

local live, state, market, changes, writer = KEYS[1], KEYS[2], KEYS[3], KEYS[4], KEYS[5]
local last_write, this_write, rows_held, new_market, expires_at, stream_length = unpack(ARGV, 1, 6)
local whole = ARGV[7] == '1'

local function announce(kind, json)
  redis.call('XADD', changes, 'MAXLEN', '~', stream_length, '*', 'kind', kind, 'json', json)
end

if last_write == '' then
  redis.call('UNLINK', live, state)
elseif redis.call('GET', writer) ~= last_write or redis.call('HLEN', state) ~= tonumber(rows_held) then
  return redis.error_reply('ERR the keys were lost or changed; is another bridge using this --namespace?')
end
redis.call('SET', writer, this_write)

if new_market ~= '' then
  redis.call('SET', market, new_market)
  announce('market', new_market)
end
for i = 8, #ARGV, 2 do
  redis.call('HSET', state, ARGV[i], ARGV[i + 1])
  if not whole then
    announce('state', ARGV[i + 1])
  end
end
if expires_at ~= '' then
  if whole then
    announce('reset', '{}')
  end
  redis.call('SET', live, 'ok', 'PXAT', expires_at)
end
return redis.call('HLEN', state)
