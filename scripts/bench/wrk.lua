-- Sends the file's requests in a circle. An answer counts only with status 200 and the expected text.
local threads, requests, position, expected = {}, {}, 0, nil
done_count, failed_count, samples = 0, 0, ""

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  expected = args[2]
  for line in io.lines(args[1]) do
    local path, body = line:match("^(%S+) (.*)$")
    table.insert(requests, body == "" and wrk.format("GET", path) or wrk.format("POST", path, nil, body))
  end
  position = tonumber(args[3])
end

function request()
  position = position % #requests + 1
  return requests[position]
end

function response(status, _, body)
  if status == 200 and body:find(expected, 1, true) then
    done_count = done_count + 1
    -- Runs of neighbours, where a token that was handed out twice would show.
    if done_count % 2000 < 20 then samples = samples .. "sample " .. body .. "\n" end
  else
    failed_count = failed_count + 1
  end
end

function done(summary)
  local thread, errors = threads[1], summary.errors
  local failed = thread:get("failed_count") + errors.connect + errors.read + errors.write + errors.timeout
  io.write(thread:get("samples"))
  io.write(string.format("result %d %d %d\n", thread:get("done_count"), failed, summary.duration))
end
