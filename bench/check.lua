-- Has wrk ask for the lines of a file in turn, and check every answer's status, length and ends.
-- Arguments: the file (a path and an optional range on each line), the length, and the mark at both ends.
local requests, threads, turn = {}, {}, 0
local length, mark

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  wrong, length, mark = 0, tonumber(args[2]), args[3]
  for line in io.lines(args[1]) do
    local path, range = line:match("(%S+) ?(%S*)")
    table.insert(requests, wrk.format("GET", path, { Range = range ~= "" and range or nil }))
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function response(status, _, body)
  if status > 206 or #body ~= length or body:sub(1, #mark) ~= mark or body:sub(-#mark) ~= mark then wrong = wrong + 1 end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = threads[1]:get("wrong") + errors.connect + errors.read + errors.write + errors.timeout
  print(string.format('{"rate":%f,"p99":%f,"failed":%d}', summary.requests / summary.duration * 1e6, latency:percentile(99) / 1e3, failed))
end
