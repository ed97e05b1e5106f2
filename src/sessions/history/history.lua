-- Reads or writes the history. KEYS holds HEAD. ARGV holds a header in JSON, and then what its `op` works on.

local HEAD = KEYS[1] -- hash: the epoch of ENDED, and how many entries it has ever had
local PREFIX = string.sub(HEAD, 1, -5)
local SLOTS = string.sub(PREFIX, 1, -9) .. "slots" -- the ledger's
local ENDED = PREFIX .. "ended" -- list: the last endings
local LIVE = PREFIX .. "live" -- sorted set: the timelines that have no ending, by when they were last looked at
local COMMANDS = PREFIX .. "commands:" -- a list for each session: its last commands
local NOTES = PREFIX .. "notes:" -- a list for each session: its first other events
local TOTALS = PREFIX .. "totals:" -- a hash for each session: counts of all its events, and whether it has ended
local USAGE = PREFIX .. "usage:" -- a hash for each step, which expires: key to cell
local TURN = PREFIX .. "turn" -- the replica whose count of browsers' time is taken
local SERIAL = PREFIX .. "serial:" -- for each replica, which expires: its last write
local ABANDONED_KEPT_MS = 25 * 3600 * 1000

local header = cjson.decode(ARGV[1])
local time = redis.call("TIME")
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function forget(key)
  redis.call("UNLINK", COMMANDS .. key, NOTES .. key, TOTALS .. key)
  redis.call("ZREM", LIVE, key)
end

-- Lua cannot unpack a long list at once.
local function append(list, items, first, last)
  local length = 0
  for from = first, last, 1000 do
    length = redis.call("RPUSH", list, unpack(items, from, math.min(from + 999, last)))
  end
  return length
end

local function add_to_timeline(text)
  local lines = {}
  for line in string.gmatch(text, "%Z+") do
    lines[#lines + 1] = line
  end
  local commands, errors, micros, notes, given, key = string.match(lines[1], "^(%d+) (%d+) (%d+) (%d+) (%d+) (.*)$")
  local is_first = false
  for field, added in pairs({ commands = commands, errors = errors, micros = micros, notes = notes }) do
    if added ~= "0" and redis.call("HINCRBY", TOTALS .. key, field, added) == tonumber(added) then
      is_first = true
    end
  end
  if is_first and redis.call("HEXISTS", TOTALS .. key, "ended") == 0 then
    redis.call("ZADD", LIVE, now, key)
  end
  if append(NOTES .. key, lines, 2, given + 1) > header.notes then
    redis.call("LTRIM", NOTES .. key, 0, header.notes - 1)
  end
  if append(COMMANDS .. key, lines, given + 2, #lines) > header.commands then
    redis.call("LTRIM", COMMANDS .. key, -header.commands, -1)
  end
end

-- A timeline's ending may never come, as when every replica is killed.
local function forget_strays(most)
  local oldest = redis.call("ZRANGE", LIVE, 0, most, "WITHSCORES")
  local excess = redis.call("ZCARD", LIVE) - redis.call("HLEN", SLOTS) - header.sessions
  for i = 1, #oldest, 2 do
    local age = now - oldest[i + 1]
    if age < ABANDONED_KEPT_MS and (excess <= 0 or age < 10000) then
      return
    elseif redis.call("HEXISTS", SLOTS, oldest[i]) == 1 then
      redis.call("ZADD", LIVE, now, oldest[i])
    else
      forget(oldest[i])
      excess = excess - 1
    end
  end
end

local function add_ending(text)
  local ended = cjson.decode(text)
  local key, word = ended.record.key, ended.is_presumed and "presumed" or "known"
  local before = redis.call("HGET", TOTALS .. key, "ended")
  if before and (before == "known" or ended.is_presumed) then
    return
  end
  redis.call("HSET", TOTALS .. key, "ended", word)
  redis.call("ZREM", LIVE, key)
  redis.call("HSETNX", HEAD, "epoch", now)
  redis.call("HINCRBY", HEAD, "position", 1)
  -- After a change of the limit, it shrinks a little at each step.
  for _ = 1, math.min(redis.call("RPUSH", ENDED, text) - header.sessions, 1000) do
    local oldest = cjson.decode(redis.call("LPOP", ENDED))
    if not (oldest.is_presumed and redis.call("HGET", TOTALS .. oldest.record.key, "ended") == "known") then
      forget(oldest.record.key)
    end
  end
end

local function add_usage(text)
  local step = cjson.decode(text)
  local hash, has_turn = USAGE .. step.name, (redis.call("GET", TURN) or header.replica) == header.replica
  if has_turn then
    redis.call("SET", TURN, header.replica, "PX", step.turn_ms)
  end
  for _, pair in ipairs(step.cells) do
    local key, cell = pair[1], pair[2]
    local known = redis.call("HGET", hash, key)
    if not known and redis.call("HLEN", hash) >= header.keys then
      key = header.others
      known = redis.call("HGET", hash, key)
    end
    cell.browser_ms = has_turn and cell.browser_ms or 0
    known = known and cjson.decode(known) or { waits = {} }
    for _, field in ipairs({ "sessions", "failed", "browser_ms" }) do
      cell[field] = cell[field] + (known[field] or 0)
    end
    for _, field in ipairs({ "peak", "capacity", "longest_wait_ms" }) do
      cell[field] = known[field] and math.max(known[field], cell[field] or 0) or cell[field]
    end
    for length, count in pairs(known.waits) do
      cell.waits[length] = count + (cell.waits[length] or 0)
    end
    redis.call("HSET", hash, key, cjson.encode(cell))
  end
  redis.call("EXPIRE", hash, step.kept_for)
end

local write = ({ timelines = add_to_timeline, endings = add_ending, usage = add_usage })[header.op]
if write then
  if header.serial > tonumber(redis.call("GET", SERIAL .. header.replica) or 0) then
    redis.call("SET", SERIAL .. header.replica, header.serial, "EX", 3600)
    for i = 2, #ARGV do
      write(ARGV[i])
    end
    forget_strays(#ARGV)
  end
  return "OK"
elseif header.op == "news" then
  local head = redis.call("HMGET", HEAD, "epoch", "position")
  local epoch, position, length = head[1] or "", tonumber(head[2] or 0), redis.call("LLEN", ENDED)
  position = math.max(position, length)
  local is_in_step = epoch == header.epoch and header.position <= position
  local missed = math.min(is_in_step and position - header.position or length, length)
  local news = missed > 0 and redis.call("LRANGE", ENDED, length - missed, length - missed + header.most - 1) or {}
  return { epoch, position - missed + #news, news }
elseif header.op == "timeline" then
  return { redis.call("LRANGE", NOTES .. ARGV[2], 0, -1), redis.call("LRANGE", COMMANDS .. ARGV[2], 0, -1) }
end

local found = {}
for i = 2, #ARGV do
  found[i - 1] = header.op == "steps" and redis.call("HGETALL", USAGE .. ARGV[i])
    or redis.call("HMGET", TOTALS .. ARGV[i], "commands", "errors", "micros", "notes")
end
return found
