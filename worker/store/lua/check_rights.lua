-- Return 1 or 0 for each call in a JSON list, according to whether the user may make it, or nil
-- if the server is older than Redis 7. It runs without the prelude, which itself needs rights.
if not redis.acl_check_cmd then return nil end

local allowed = {}
for i, call in ipairs(cjson.decode(ARGV[1])) do
  local is_known, may = pcall(redis.acl_check_cmd, unpack(call)) -- a command can be renamed away
  allowed[i] = is_known and may and 1 or 0
end
return allowed
