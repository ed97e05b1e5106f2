-- For wrk: sends the request in the first file, and counts replies that are not 200 with the second file as their body.

local function read(path)
  return assert(io.open(path, "rb")):read("*a")
end

local threads, expected = {}, nil
wrong = 0

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  local request = read(args[1])
  expected = read(args[2])
  -- wrk formats its one request through this, and then runs no Lua to send it.
  wrk.format = function() return request end
end

function response(status, _, body)
  if status ~= 200 or body ~= expected then
    wrong = wrong + 1
  end
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format(
    '{"requests":%d,"wrong":%d,"socket_errors":%d,"duration_us":%d,"p50_us":%d,"p99_us":%d}',
    summary.requests, threads[1]:get("wrong"), errors.connect + errors.read + errors.write + errors.timeout,
    summary.duration, latency:percentile(50), latency:percentile(99)))
end
