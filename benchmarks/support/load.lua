-- Sends browsers' requests for a list of paths, and compares every answer with the origin's files.
-- The arguments are the file of paths, the file of head formats, the first request's number, and
-- the files that a body may be.
local paths, heads, bodies, threads = {}, {}, {}, {}

local function content(name)
    local file = assert(io.open(name, "rb"))
    local all = file:read("*a")
    file:close()
    return all
end

function setup(thread)
    threads[#threads + 1] = thread
end

function init(arguments)
    for path in io.lines(arguments[1]) do paths[#paths + 1] = path end
    for head in content(arguments[2]):gmatch(".-\r\n\r\n") do heads[#heads + 1] = head end
    number, wrong = tonumber(arguments[3]), 0
    for place = 4, #arguments do bodies[content(arguments[place])] = true end
end

function request()
    number = number + 1
    return heads[math.random(#heads)]:format(paths[number % #paths + 1], number)
end

function response(status, _, body)
    if status ~= 200 or not bodies[body] then wrong = wrong + 1 end
end

function done(summary, latency)
    local errors = summary.errors
    print(summary.requests, summary.duration, latency:percentile(99), latency.max,
        threads[1]:get("number"), threads[1]:get("wrong"),
        errors.connect + errors.read + errors.write + errors.timeout)
end
