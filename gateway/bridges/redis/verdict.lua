#!lua name=halts

-- KEYS: live, state. ARGV: symbol, and a venue if there is one.

local NOT_MICS = { NYSE = true, ARCA = true, AMEX = true, NSDQ = true }

local function no(why)
  return { may_trade = false, why = why, complete = false }
end

local function judge(keys, symbol, venue)
  local live = redis.call('GET', keys[1])
  if live ~= 'ok' then
    return no(live or 'stale')
  end
  local stored = redis.call('HGET', keys[2], symbol)
  if not stored then
    return no('unknown')
  end
  local row = cjson.decode(stored)
  local stopped = (row.may_trade or row.why == 'incomplete') and venue and row.venues[venue]
  return { may_trade = row.may_trade and not stopped, why = stopped or row.why, complete = row.complete }
end

local function register(name, reply)
  local function callback(keys, args)
    local venue = args[2]
    if #keys ~= 2 or #args < 1 or #args > 2 then
      return redis.error_reply('ERR give two keys, live and state, then a symbol, and a venue if there is one')
    end
    -- A misspelt venue would match no Operational Halt, and so read as open.
    if venue and (NOT_MICS[venue] or not string.match(venue, '^[A-Z0-9][A-Z0-9][A-Z0-9][A-Z0-9]$')) then
      return redis.error_reply('ERR that is not a venue; use its MIC in capitals, such as XNYS')
    end
    return reply(judge(keys, args[1], venue))
  end
  redis.register_function { function_name = name, callback = callback, flags = { 'no-writes' } }
end

register('halts_can_trade', function(verdict) return verdict.may_trade and 1 or 0 end)
register('halts_verdict', function(verdict) return cjson.encode(verdict) end)
