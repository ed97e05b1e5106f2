//! The console's files, compiled into the binary as (file name, content type, content).

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

pub const ASSETS: &[(&str, &str, &[u8])] = &[
    ("history.html", HTML, include_bytes!("history.html")),
    ("index.html", HTML, include_bytes!("index.html")),
    ("session.html", HTML, include_bytes!("session.html")),
    ("usage.html", HTML, include_bytes!("usage.html")),
    ("console.css", CSS, include_bytes!("console.css")),
    ("dialogs.css", CSS, include_bytes!("dialogs.css")),
    ("session.css", CSS, include_bytes!("session.css")),
    ("tables.css", CSS, include_bytes!("tables.css")),
    ("theme.css", CSS, include_bytes!("theme.css")),
    ("usage.css", CSS, include_bytes!("usage.css")),
    ("account.js", SCRIPT, include_bytes!("account.js")),
    ("actions.js", SCRIPT, include_bytes!("actions.js")),
    ("api.js", SCRIPT, include_bytes!("api.js")),
    ("chart.js", SCRIPT, include_bytes!("chart.js")),
    ("dialogs.js", SCRIPT, include_bytes!("dialogs.js")),
    ("dom.js", SCRIPT, include_bytes!("dom.js")),
    ("fleet.js", SCRIPT, include_bytes!("fleet.js")),
    ("format.js", SCRIPT, include_bytes!("format.js")),
    ("frame.js", SCRIPT, include_bytes!("frame.js")),
    ("history-page.js", SCRIPT, include_bytes!("history-page.js")),
    ("listing.js", SCRIPT, include_bytes!("listing.js")),
    ("main.js", SCRIPT, include_bytes!("main.js")),
    ("poller.js", SCRIPT, include_bytes!("poller.js")),
    ("search.js", SCRIPT, include_bytes!("search.js")),
    ("session-page.js", SCRIPT, include_bytes!("session-page.js")),
    ("sessions.js", SCRIPT, include_bytes!("sessions.js")),
    ("story.js", SCRIPT, include_bytes!("story.js")),
    ("usage-page.js", SCRIPT, include_bytes!("usage-page.js")),
    ("watch-pages.js", SCRIPT, include_bytes!("watch-pages.js")),
    ("watch-socket.js", SCRIPT, include_bytes!("watch-socket.js")),
    ("watch-vnc.js", SCRIPT, include_bytes!("watch-vnc.js")),
    ("watch.js", SCRIPT, include_bytes!("watch.js")),
    ("waterfall.js", SCRIPT, include_bytes!("waterfall.js")),
    ("welcome.js", SCRIPT, include_bytes!("welcome.js")),
    ("icon.svg", "image/svg+xml", include_bytes!("icon.svg")),
];
