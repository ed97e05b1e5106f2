//! The console's files, compiled into the binary as (file name, content type, content).

pub const ASSETS: &[(&str, &str, &[u8])] = &[
    ("index.html", "text/html; charset=utf-8", include_bytes!("index.html")),
    ("console.css", "text/css; charset=utf-8", include_bytes!("console.css")),
    ("dialogs.css", "text/css; charset=utf-8", include_bytes!("dialogs.css")),
    ("tables.css", "text/css; charset=utf-8", include_bytes!("tables.css")),
    ("theme.css", "text/css; charset=utf-8", include_bytes!("theme.css")),
    ("account.js", "text/javascript; charset=utf-8", include_bytes!("account.js")),
    ("actions.js", "text/javascript; charset=utf-8", include_bytes!("actions.js")),
    ("api.js", "text/javascript; charset=utf-8", include_bytes!("api.js")),
    ("dialogs.js", "text/javascript; charset=utf-8", include_bytes!("dialogs.js")),
    ("dom.js", "text/javascript; charset=utf-8", include_bytes!("dom.js")),
    ("fleet.js", "text/javascript; charset=utf-8", include_bytes!("fleet.js")),
    ("format.js", "text/javascript; charset=utf-8", include_bytes!("format.js")),
    ("main.js", "text/javascript; charset=utf-8", include_bytes!("main.js")),
    ("poller.js", "text/javascript; charset=utf-8", include_bytes!("poller.js")),
    ("search.js", "text/javascript; charset=utf-8", include_bytes!("search.js")),
    ("sessions.js", "text/javascript; charset=utf-8", include_bytes!("sessions.js")),
    ("welcome.js", "text/javascript; charset=utf-8", include_bytes!("welcome.js")),
    ("icon.svg", "image/svg+xml", include_bytes!("icon.svg")),
];
