-- Has wrk ask for the lines of a file in turn, and check every answer's status, length and ends.
-- Arguments: the file of paths, the status, and for a 200 the length and the mark at both ends.
local requests, threads, turn = {}, {}, 0
local expected, length, mark

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  wrong, expected, length, mark = 0, tonumber(args[2]), tonumber(args[3]), args[4]
  for path in io.lines(args[1]) do
    table.insert(requests, wrk.format("GET", path))
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function response(status, _, body)
  local isWhole = #body == length and body:sub(1, #mark) == mark and body:sub(-#mark) == mark
  if status ~= expected or (status == 200 and not isWhole) then wrong = wrong + 1 end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = threads[1]:get("wrong") + errors.connect + errors.read + errors.write + errors.timeout
  print(string.format('{"rate":%f,"p99":%f,"failed":%d}', summary.requests / summary.duration * 1e6, latency:percentile(99) / 1e3, failed))
end
