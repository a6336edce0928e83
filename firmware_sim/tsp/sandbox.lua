-- The environment in which TSP chunks run. It holds only what is listed here and in the command tree:
-- no files, no processes, no Python objects.
local is_aborted = ...

local LITTER_KB = 8192
local stands_for = setmetatable({}, { __mode = "k" })
local sandbox = {}

local function copy(library, names)
  local chosen = {}
  for name in string.gmatch(names, "%S+") do
    chosen[name] = library[name]
  end
  return chosen
end

local env = copy(_G, "assert error ipairs next pairs tonumber tostring type unpack")
env.math = copy(math, "abs acos asin atan atan2 ceil cos deg exp floor log log10 max min mod pi pow rad sin sqrt tan")
env.string = copy(string, "byte char find format gfind gsub len lower rep sub upper")
env.table = copy(table, "concat getn insert remove sort")
env.collectgarbage = function() collectgarbage() end
env._G = env
sandbox.env = env

local function stop_if_aborted()
  if is_aborted() then error("aborted", 0) end
end

local function unless_aborted(ok, first, ...)
  if ok then return ok, first, ... end
  stop_if_aborted()
  return ok, tostring(first)
end

function env.pcall(...)
  return unless_aborted(pcall(...))
end

function sandbox.wrap(python_function)
  return function(...)
    local count, arguments = select("#", ...), { ... }
    for index = 1, count do
      arguments[index] = stands_for[arguments[index]] or arguments[index]
    end
    return python_function(unpack(arguments, 1, count))
  end
end

-- A misspelt name is an error, whether it is read or written.
function sandbox.table(path, fixed, getters, setters, object, item)
  local proxy = setmetatable({}, {
    __metatable = false,
    __index = function(_, key)
      local value = fixed[key]
      if value ~= nil then return value end
      if getters[key] then return getters[key]() end
      if item and type(key) == "number" then return item(key) end
      error(path .. " has no member " .. tostring(key), 2)
    end,
    __newindex = function(_, key, value)
      if not setters[key] then error(path .. "." .. tostring(key) .. " cannot be set", 2) end
      setters[key](value)
    end,
  })
  stands_for[proxy] = object
  return proxy
end

function sandbox.compile(source)
  local chunk, problem = loadstring(source, "=line")
  return chunk and setfenv(chunk, env), problem
end

function sandbox.name_script(name, chunk)
  env[name] = setmetatable({ run = chunk, name = name }, { __call = function() return chunk() end })
end

-- Returns the error, if the chunk ends in one.
function sandbox.run(chunk)
  debug.sethook(stop_if_aborted, "", 100000)
  local ok, problem = pcall(chunk)
  debug.sethook()
  -- A chunk that filled the memory leaves the collector waiting for more than there is.
  if collectgarbage("count") > LITTER_KB then collectgarbage() end
  return not ok and tostring(problem) or nil
end

return sandbox
