std = "luajit"
files["src/sessions"] = { read_globals = { "redis", "cjson", "KEYS", "ARGV" } }
files["benches/router/peers/conf/check.lua"] = { globals = { "wrk" }, allow_defined_top = true, ignore = { "131" } }
