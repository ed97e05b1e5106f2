std = "luajit"
files["src/sessions/sharing/exchange.lua"] = { read_globals = { "redis", "cjson", "ARGV" } }
files["benches/router/peers/conf/check.lua"] = { globals = { "wrk" }, allow_defined_top = true, ignore = { "131" } }
