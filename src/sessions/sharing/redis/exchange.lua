-- One replica's report, applied as one atomic step. Only Redis's own clock is read.
-- KEYS holds HEAD. ARGV holds a header, then the changes, then the claims, each as JSON.
-- Replicas of release 2.0.0 write the same keys, and of HEAD's fields they know only the epoch and the position.

local HEAD = KEYS[1] -- hash: the epoch, the journal's position, and what is needed to notice a loss
local PREFIX = string.sub(HEAD, 1, -5)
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
local NOBODY = "nobody:-"
local JOURNAL_LENGTH = 20000
local HOLD_MS = 1500 -- for every live replica to notice a loss, and to begin writing back
local HOLD_MORE_MS = 500 -- for one that writes back to send its next part
local SILENCE_MS = 2000 -- after which replicas have been deciding by themselves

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

local head = redis.call("HMGET", HEAD, "epoch", "position", "sizes", "sized_at", "held_until", "begun_on", "seen_on")
local epoch, position = head[1], tonumber(head[2] or 0)
local held_until = tonumber(head[5] or 0)
local is_in_step = cursor and cursor.epoch == epoch

local function sizes()
  local list = { redis.call("ZCARD", MEMBERS_UNTIL) }
  for _, hash in ipairs({ SLOTS, OWNERS, POOLS, DRAINS, MEMBERS }) do
    list[#list + 1] = redis.call("HLEN", hash)
  end
  return list
end

local function sum(hash)
  local total = 0
  for _, number in ipairs(redis.call("HVALS", hash)) do
    total = total + number
  end
  return total
end

-- Redis evicts a key whole, so its size gives that away.
local function has_lost_a_key()
  local answered = given(report.answered_ms_ago)
  if is_in_step and answered and answered < report.lapse_ms / 2 and not redis.call("ZSCORE", HEARD, me) then
    return true
  end
  -- Each change by a replica that keeps no sizes may have moved one by one.
  local unsized = position - tonumber(head[4] or 0)
  local now_sizes = sizes()
  for i, size in ipairs(head[3] and cjson.decode(head[3]) or {}) do
    if math.abs(now_sizes[i] - size) > unsized then
      return true
    end
  end
  return unsized ~= 0 and (sum(OWNERS) ~= now_sizes[2] or sum(POOLS) ~= now_sizes[2])
end

local function hold(span)
  if now + span > held_until then
    held_until = now + span
    redis.call("HSET", HEAD, "held_until", held_until)
  end
end

-- After a restart or a failover, nothing shows whether the last writes are there. Only a replica with a copy may clear.
local new_server = given(report.new_server)
local may_be_older = cursor and new_server and head[6] ~= new_server
local is_cleared = not epoch or may_be_older or (is_in_step and cursor.position > position) or has_lost_a_key()
if is_cleared then
  for _, replica in ipairs(redis.call("ZRANGE", HEARD, 0, -1)) do
    redis.call("UNLINK", HELD .. replica)
  end
  redis.call("UNLINK", HEAD, SLOTS, OWNERS, POOLS, DRAINS, HEARD, OLDEST_WAITS, QUEUES, MEMBERS, MEMBERS_UNTIL, JOURNAL)
  epoch, position, held_until, is_in_step = report.fresh_epoch, 0, 0, false
  local server = given(report.server) or ""
  redis.call("HSET", HEAD, "epoch", epoch, "position", 0, "begun_on", server, "seen_on", server)
  hold(HOLD_MS)
elseif new_server and head[7] ~= new_server then
  redis.call("HSET", HEAD, "seen_on", new_server)
  hold(HOLD_MS)
elseif cursor and not is_in_step then
  -- This replica has yet to write back. One that holds nothing itself may have begun the epoch.
  hold(head[6] and HOLD_MORE_MS or HOLD_MS)
elseif cursor and now - tonumber(redis.call("ZRANGE", HEARD, -1, -1, "WITHSCORES")[2] or now) > SILENCE_MS then
  hold(HOLD_MS)
end
if report.has_more then
  hold(HOLD_MORE_MS)
end
local is_held = now < held_until
redis.call("HSET", SERIALS, me, report.serial)
redis.call("ZADD", HEARD, now, me)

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

for _, replica in ipairs(is_held and {} or redis.call("ZRANGEBYSCORE", HEARD, "-inf", now - report.lapse_ms)) do
  for _, key in ipairs(redis.call("SMEMBERS", HELD .. replica)) do
    remove(key)
  end
  redis.call("DEL", HELD .. replica)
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

local run_out = redis.call("ZRANGEBYSCORE", MEMBERS_UNTIL, "-inf", now)
for _, id in ipairs(run_out) do
  redis.call("HDEL", MEMBERS, id)
  redis.call("ZREM", MEMBERS_UNTIL, id)
end

local function has_room(hash, field, limit, may_judge)
  return not given(limit) or may_judge and tonumber(redis.call("HGET", hash, field) or 0) < limit
end

local granted = {}
for i, limits in ipairs(report.limits) do
  local text = ARGV[last_change + i]
  local record = cjson.decode(text).record
  local may_judge = not is_held or (limits.is_overdue and is_in_step)
  local fits = redis.call("HEXISTS", SLOTS, record.key) == 1
    or has_room(OWNERS, record.owner, limits.owner, may_judge)
      and has_room(POOLS, pool_of(record.key), limits.pool, may_judge)
  if fits then
    put(record, text)
  end
  granted[i] = fits and 1 or 0
end

if position > position_before or #run_out > 0 or is_cleared or tonumber(head[4] or -1) ~= position then
  redis.call("HSET", HEAD, "position", position, "sized_at", position, "sizes", cjson.encode(sizes()))
end
if position > position_before then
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

local missed = is_in_step and position - cursor.position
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

local replicas = redis.call("ZRANGE", HEARD, 0, -1)
return { epoch, position, granted, complete and 1 or 0, changes, oldest_wait, queues, is_held and 1 or 0, replicas }
