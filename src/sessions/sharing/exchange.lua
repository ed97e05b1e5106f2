-- One replica's report, applied as one atomic step. Only Redis's own clock is read.
-- ARGV holds a header, then the changes, then the claims, each as JSON.

local PREFIX = "gridlane:v1:"
local SLOTS = PREFIX .. "slots" -- hash: slot key to the change that put it
local OWNERS = PREFIX .. "owners" -- hash: owner to count
local POOLS = PREFIX .. "pools" -- hash: pool to count
local DRAINS = PREFIX .. "drains" -- hash: pool to the change that drained it
local HELD = PREFIX .. "held:" -- a set for each replica: the slots that cannot outlive it
local HEARD = PREFIX .. "heard" -- sorted set: replica by the time of its last report
local SERIALS = PREFIX .. "serials" -- hash: replica to its last report's serial
local OLDEST_WAITS = PREFIX .. "elders" -- hash: replica to the time at which its oldest waiter came
local QUEUES = PREFIX .. "queues" -- hash: replica to its waiters
local MEMBERS = PREFIX .. "members" -- hash: a pool that was found or has registered, to the last change about it
local MEMBERS_UNTIL = PREFIX .. "members-until" -- sorted set: the same, by the time at which that change runs out
local JOURNAL = PREFIX .. "journal" -- list: the latest changes
local HEAD = PREFIX .. "head" -- hash: the epoch, and the journal's position
local NOBODY = "nobody:-"
local JOURNAL_LENGTH = 20000

local function given(value)
  if value ~= cjson.null then
    return value
  end
end

local report = cjson.decode(ARGV[1])
local me, cursor = report.replica, given(report.cursor)
local time = redis.call("TIME")
local now = time[1] * 1000 + math.floor(time[2] / 1000)

if report.serial < tonumber(redis.call("HGET", SERIALS, me) or 0) then
  return redis.error_reply("ERR this report has been overtaken")
end
redis.call("HSET", SERIALS, me, report.serial)
redis.call("ZADD", HEARD, now, me)

local epoch = redis.call("HGET", HEAD, "epoch")
local position = tonumber(redis.call("HGET", HEAD, "position") or 0)
if not epoch or (cursor and cursor.epoch == epoch and cursor.position > position) then
  epoch = report.fresh_epoch
  redis.call("HSET", HEAD, "epoch", epoch)
end

local position_before = position
local function announce(text)
  position = position + 1
  redis.call("RPUSH", JOURNAL, text)
end

local function pool_of(key)
  return string.match(key, "^(.*)/")
end

local function count(record, step)
  for hash, field in pairs({ [OWNERS] = record.owner, [POOLS] = pool_of(record.key) }) do
    if redis.call("HINCRBY", hash, field, step) <= 0 then
      redis.call("HDEL", hash, field)
    end
  end
end

local remove

local function put(record, text)
  -- A session that a node has reported is nobody's until a command shows its owner.
  local known = record.on_member and record.owner ~= NOBODY and redis.call("HGET", SLOTS, record.key)
  if known and cjson.decode(known).record.owner == NOBODY then
    remove(record.key)
  end
  if redis.call("HSETNX", SLOTS, record.key, text) == 1 then
    count(record, 1)
    if record.holder then
      redis.call("SADD", HELD .. record.holder, record.key)
    end
    announce(text)
  end
end

function remove(key)
  local text = redis.call("HGET", SLOTS, key)
  if text then
    local record = cjson.decode(text).record
    redis.call("HDEL", SLOTS, key)
    count(record, -1)
    if record.holder then
      redis.call("SREM", HELD .. record.holder, key)
    end
    announce(cjson.encode({ op = "remove", key = key }))
  end
end

for _, replica in ipairs(redis.call("ZRANGEBYSCORE", HEARD, "-inf", now - report.lapse_ms)) do
  for _, key in ipairs(redis.call("SMEMBERS", HELD .. replica)) do
    remove(key)
  end
  redis.call("ZREM", HEARD, replica)
  for _, hash in ipairs({ SERIALS, OLDEST_WAITS, QUEUES }) do
    redis.call("HDEL", hash, replica)
  end
end

local last_change = #ARGV - #report.limits
for i = 2, last_change do
  local change = cjson.decode(ARGV[i])
  if change.op == "put" then
    put(change.record, ARGV[i])
    if change.record.holder then
      redis.call("ZADD", HEARD, "NX", now, change.record.holder)
    end
  elseif change.op == "remove" then
    remove(change.key)
  else
    if change.op == "drain" and change.on then
      redis.call("HSET", DRAINS, change.pool, ARGV[i])
    elseif change.op == "drain" then
      redis.call("HDEL", DRAINS, change.pool)
    elseif change.op == "member" then
      redis.call("HSET", MEMBERS, change.member.id, ARGV[i])
      redis.call("ZADD", MEMBERS_UNTIL, now + change.ttl_ms, change.member.id)
    end
    announce(ARGV[i])
  end
end

for _, id in ipairs(redis.call("ZRANGEBYSCORE", MEMBERS_UNTIL, "-inf", now)) do
  redis.call("HDEL", MEMBERS, id)
  redis.call("ZREM", MEMBERS_UNTIL, id)
end

local function has_room(hash, field, limit)
  return not given(limit) or tonumber(redis.call("HGET", hash, field) or 0) < limit
end

local granted = {}
for i, limits in ipairs(report.limits) do
  local text = ARGV[last_change + i]
  local record = cjson.decode(text).record
  local fits = redis.call("HEXISTS", SLOTS, record.key) == 1
    or (has_room(OWNERS, record.owner, limits.owner) and has_room(POOLS, pool_of(record.key), limits.pool))
  if fits then
    put(record, text)
  end
  granted[i] = fits and 1 or 0
end

if position > position_before then
  redis.call("HSET", HEAD, "position", position)
  redis.call("LTRIM", JOURNAL, -JOURNAL_LENGTH, -1)
  redis.pcall("PUBLISH", PREFIX .. "news", "")
end

if given(report.oldest_wait_ms) then
  redis.call("HSET", OLDEST_WAITS, me, now - report.oldest_wait_ms)
else
  redis.call("HDEL", OLDEST_WAITS, me)
end
if given(report.waiting) then
  redis.call("HSET", QUEUES, me, report.waiting)
end

local oldest_wait, queues = -1, {}
for _, replica in ipairs(redis.call("ZRANGEBYSCORE", HEARD, now - 2000, "+inf")) do
  if replica ~= me then
    oldest_wait = math.max(oldest_wait, now - tonumber(redis.call("HGET", OLDEST_WAITS, replica) or now + 1))
    if report.wants_waiting then
      queues[#queues + 1] = redis.call("HGET", QUEUES, replica) or "[]"
    end
  end
end

local missed = cursor and cursor.epoch == epoch and position - cursor.position
local complete = not missed or missed > redis.call("LLEN", JOURNAL)
local changes = {}
if complete then
  changes = redis.call("HVALS", SLOTS)
  for _, hash in ipairs({ DRAINS, MEMBERS }) do
    for _, text in ipairs(redis.call("HVALS", hash)) do
      changes[#changes + 1] = text
    end
  end
elseif missed > 0 then
  changes = redis.call("LRANGE", JOURNAL, -missed, -1)
end

return { epoch, position, granted, complete and 1 or 0, changes, oldest_wait, queues }
