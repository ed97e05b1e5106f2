//! Every setting of Selenium's hub, standalone and node, and what becomes of it here.

use std::sync::LazyLock;

use Form::{NoFlag, OwnFlag, Repeated, Switch, Text, Words};
use Use::{Absent, Ignored, IgnoredUnless, Obeyed, Refused};

/// Each is a place in `Row::uses`.
pub const HUB: usize = 0;
pub const STANDALONE: usize = 1;
pub const NODE: usize = 2;
pub const ROLES: [&str; 3] = ["hub", "standalone", "node"];

#[derive(Clone, Copy)]
pub struct Row {
    /// It names the setting in the code, even if it is no flag.
    pub flag: &'static str,
    /// Its section and option, in a file or in a variable's name.
    pub key: &'static str,
    pub form: Form,
    pub uses: [Use; 3],
    pub help: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Text,
    Switch,
    Repeated,
    /// All up to the next flag.
    Words,
    /// Gridlane has a flag of this name itself.
    OwnFlag,
    NoFlag,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Use {
    Obeyed,
    /// It is named in the warning.
    Ignored,
    /// This value is what we do in any case.
    IgnoredUnless(&'static str),
    /// With what to do instead, unless its value ends with one of these.
    Refused(&'static [&'static str], &'static str),
    /// The command does not have it.
    Absent,
}

pub const SELECTORS: [&str; 2] = [".DefaultSlotSelector", ".GreedySlotSelector"];
pub const STOCK_NODE: &str = "run Selenium's own node with it, which joins `gridlane hub`";
const OWN_CERTIFICATE: &str = "give --https-certificate and --https-private-key";
const NO_CLASS: &str = "Gridlane loads no Java class; leave it out";
const NO_MATCHER: &str = "Gridlane loads no Java class; put the capabilities to match in the nodes' stereotypes";
const ONE_PROCESS: &str = "a hub has all its parts in one process; leave it out, and run several hubs on one store";
const ANY_BUS: Use = Refused(&[".ZeroMqEventBus", ".GuavaEventBus"], NO_CLASS);
pub const ELSEWHERE: Use = Refused(&[], ONE_PROCESS);
pub const OTHER_BROWSERS: Use = Refused(&[], STOCK_NODE);

/// The sections that get browsers from elsewhere, and what their flags start with. All of each is refused.
pub const REFUSED_SECTIONS: [(&str, &str, &[&str]); 3] = [
    ("docker", "docker", &DOCKER),
    ("relay", "service", &["url", "host", "port", "status-endpoint", "protocol-version"]),
    ("kubernetes", "kubernetes", &KUBERNETES),
];
#[rustfmt::skip]
const DOCKER: [&str; 11] = [
    "url", "host", "port", "api-version", "server-start-timeout", "stop-grace-period", "assets-path", "video-image",
    "host-config-keys", "grouping-labels", "devices",
];
#[rustfmt::skip]
const KUBERNETES: [&str; 12] = [
    "url", "namespace", "service-account", "image-pull-policy", "server-start-timeout", "termination-grace-period",
    "resource-requests", "resource-limits", "node-selector", "video-image", "assets-path", "label-inherit-prefix",
];

const fn row(flag: &'static str, key: &'static str, form: Form, uses: [Use; 3], help: &'static str) -> Row {
    Row { flag, key, form, uses, help }
}

const fn not_of_node(used: Use) -> [Use; 3] {
    [used, used, Absent]
}

const fn not_of_hub(used: Use) -> [Use; 3] {
    [Absent, used, used]
}

/// Those that a command has.
pub fn rows(role: usize) -> impl Iterator<Item = Row> {
    static OF_SECTIONS: LazyLock<Vec<Row>> = LazyLock::new(|| {
        let names = REFUSED_SECTIONS.iter().flat_map(|(section, prefix, options)| {
            options.iter().map(move |option| (format!("{prefix}-{option}"), format!("{section}.{option}")))
        });
        names.map(|(flag, key)| row(flag.leak(), key.leak(), Words, not_of_hub(OTHER_BROWSERS), "")).collect()
    });
    ROWS.iter().chain(&*OF_SECTIONS).copied().filter(move |row| row.uses[role] != Absent)
}

/// Other names of flags.
pub const SHORT_FLAGS: [(char, &str); 5] =
    [('p', "port"), ('d', "distributor"), ('I', "driver-implementation"), ('D', "docker"), ('K', "kubernetes-configs")];

#[rustfmt::skip]
const ROWS: &[Row] = &[
    row("port", "server.port", Text, [Obeyed; 3], "The port to serve on [default: 4444, or 5555 for a node]"),
    row("host", "server.host", Text, [Obeyed; 3], "The address to serve on [default: every interface, or loopback for standalone]"),
    row("bind-host", "server.bind-host", Switch, [Obeyed; 3], "With false, serve on every interface whatever the host"),
    row("external-url", "server.external-url", Text, [Obeyed; 3], "The address by which others reach it"),
    row("https-certificate", "server.https-certificate", Text, [Obeyed; 3], "As -tls-cert"),
    row("https-private-key", "server.https-private-key", Text, [Obeyed; 3], "As -tls-key"),
    row("self-signed-https", "server.https-self-signed", Switch, [Refused(&["false"], OWN_CERTIFICATE); 3], ""),
    row("registration-secret", "server.registration-secret", Text, [Obeyed, Ignored, Obeyed], "What nodes must send"),
    row("allow-cors", "server.allow-cors", Switch, [Obeyed, Obeyed, Ignored], "Allow web pages of any origin"),
    row("max-threads", "server.max-threads", Text, [Ignored; 3], ""),
    row("username", "router.username", Text, [Obeyed; 3], "The one user, or for a node the hub's"),
    row("password", "router.password", Text, [Obeyed; 3], "That user's password"),
    row("disable-ui", "router.disable-ui", Switch, [Obeyed, Obeyed, Absent], "Turn the console off"),
    row("tcp-tunnel", "router.tcp-tunnel", Switch, [Ignored, Ignored, Absent], ""),
    row("sub-path", "network.sub-path", Text, [Obeyed, Obeyed, Absent], "A path that may stand in front of every route"),
    row("relax-checks", "network.relax-checks", Switch, [Obeyed, Obeyed, Absent], "Let web pages of any origin start browsers and send commands"),
    row("allowed-origins", "network.allowed_origins", NoFlag, [Obeyed, Obeyed, Absent], ""),
    row("check-origin-header", "network.check_origin_header", NoFlag, [Obeyed, Obeyed, Absent], ""),
    row("check-content-type", "network.check_content_type", NoFlag, [Ignored, Ignored, Absent], ""),
    row("publish-events", "events.publish", Text, [Obeyed, Ignored, Obeyed], "Where nodes listen to the event bus [default: tcp://*:4442]"),
    row("subscribe-events", "events.subscribe", Text, [Obeyed, Ignored, Obeyed], "Where nodes speak on the event bus [default: tcp://*:4443]"),
    row("bind-bus", "events.bind", Switch, [Refused(&["true"], ONE_PROCESS), Ignored, Ignored], ""),
    row("events-implementation", "events.implementation", Text, [Refused(&[".ZeroMqEventBus"], NO_CLASS), ANY_BUS, ANY_BUS], ""),
    row("eventbus-heartbeat-period", "events.eventbus-heartbeat-period", Text, [Ignored; 3], ""),
    row("log", "logging.log-file", Text, [Obeyed; 3], "A file to add the log to"),
    row("log-level", "logging.log-level", OwnFlag, [Obeyed; 3], ""),
    row("structured-logs", "logging.structured-logs", Switch, [Obeyed; 3], "As -log-format json"),
    row("http-logs", "logging.http-logs", Switch, [Ignored; 3], ""),
    row("plain-logs", "logging.plain-logs", Switch, [Ignored; 3], ""),
    row("tracing", "logging.tracing", Switch, [Ignored; 3], ""),
    row("log-encoding", "logging.log-encoding", Text, [Ignored; 3], ""),
    row("log-timestamp-format", "logging.log-timestamp-format", Text, [Ignored; 3], ""),
    row("configure-logging", "logging.enable", Switch, [Ignored; 3], ""),
    row("ext", "server.ext", Text, [Ignored; 3], ""),
    row("config-help", "server.config-help", Switch, [Refused(&["false"], "see --help"); 3], ""),
    row("dump-config", "server.dump-config", Switch, [Refused(&["false"], "it would show secrets; see the console, or /config"); 3], ""),
    row("healthcheck-interval", "distributor.healthcheck-interval", Text, [Obeyed, Ignored, Absent], "Seconds between reads of a node [default: 120]"),
    row("reject-unsupported-caps", "distributor.reject-unsupported-caps", Switch, [Obeyed, Obeyed, Absent], "Refuse at once what nothing offers"),
    row("slot-selector", "distributor.slot-selector", Text, [Obeyed, Refused(&SELECTORS, NO_CLASS), Absent], "Selenium's DefaultSlotSelector or GreedySlotSelector"),
    row("slot-matcher", "distributor.slot-matcher", Text, [Refused(&[".DefaultSlotMatcher"], NO_MATCHER); 3], ""),
    row("newsession-threadpool-size", "distributor.newsession-threadpool-size", Text, [Ignored, Ignored, Absent], ""),
    row("purge-nodes-interval", "distributor.purge-nodes-interval", Text, [Ignored, Ignored, Absent], ""),
    row("distributor-implementation", "distributor.implementation", Text, not_of_node(Refused(&[".LocalDistributor"], NO_CLASS)), ""),
    row("sessionqueue-implementation", "sessionqueue.implementation", Text, not_of_node(Refused(&[".LocalNewSessionQueue"], NO_CLASS)), ""),
    row("distributor", "distributor.host", Text, not_of_node(ELSEWHERE), ""),
    row("distributor-host", "distributor.hostname", Text, not_of_node(ELSEWHERE), ""),
    row("distributor-port", "distributor.port", Text, not_of_node(ELSEWHERE), ""),
    row("distributor-backend-url", "distributor.backend-url", Text, not_of_node(ELSEWHERE), ""),
    row("sessionqueue", "sessionqueue.host", Text, not_of_node(ELSEWHERE), ""),
    row("sessionqueue-host", "sessionqueue.hostname", Text, not_of_node(ELSEWHERE), ""),
    row("sessionqueue-port", "sessionqueue.port", Text, not_of_node(ELSEWHERE), ""),
    row("sessionqueue-backend-url", "sessionqueue.backend-url", Text, not_of_node(ELSEWHERE), ""),
    row("session-request-timeout", "sessionqueue.session-request-timeout", Text, [Obeyed, Obeyed, Absent], "Seconds in the queue [default: 300]"),
    row("session-request-timeout-period", "sessionqueue.session-request-timeout-period", Text, [Ignored, Ignored, Absent], ""),
    row("session-retry-interval", "sessionqueue.session-retry-interval", Text, [Ignored, Ignored, Absent], ""),
    row("sessionqueue-batch-size", "sessionqueue.sessionqueue-batch-size", Text, [Ignored, Ignored, Absent], ""),
    row("maximum-response-delay", "sessionqueue.maximum-response-delay", NoFlag, [Ignored, Ignored, Absent], ""),
    row("sessions-implementation", "sessions.implementation", NoFlag, [Ignored, Ignored, Absent], ""),
    row("sessions-hostname", "sessions.hostname", NoFlag, [Ignored, Ignored, Absent], ""),
    row("hub", "node.hub", Text, [Absent, Ignored, Obeyed], "The hub to join, as HOST, HOST:PORT or a URL [default: this machine's]"),
    row("grid-url", "node.grid-url", Text, [Absent, Obeyed, Obeyed], "The address that links start with"),
    row("max-sessions", "node.max-sessions", OwnFlag, [Absent, Obeyed, Obeyed], ""),
    row("override-max-sessions", "node.override-max-sessions", Switch, [Absent, Obeyed, Obeyed], "With false, run no more browsers than there are cores"),
    row("session-timeout", "node.session-timeout", Text, [Absent, Obeyed, Obeyed], "Seconds after which a silent session ends"),
    row("drain-after-session-count", "node.drain-after-session-count", Text, [Absent, Obeyed, Obeyed], "Exit once this many sessions have run"),
    row("detect-drivers", "node.detect-drivers", Switch, [Absent, Obeyed, Obeyed], "With false, serve only the configured drivers"),
    row("driver-implementation", "node.driver-implementation", Repeated, [Absent, Obeyed, Obeyed], "Look only for this driver: chrome, firefox or edge"),
    row("driver-configuration", "node.driver-configuration", Words, [Absent, Obeyed, Obeyed], "A driver, as display-name=… stereotype=JSON, and more"),
    row("enable-cdp", "node.enable-cdp", Switch, [Absent, Obeyed, Obeyed], "With false, offer no DevTools"),
    row("enable-bidi", "node.enable-bidi", Switch, [Absent, Obeyed, Obeyed], "With false, offer no BiDi"),
    row("enable-managed-downloads", "node.enable-managed-downloads", Switch, not_of_hub(IgnoredUnless("true")), ""),
    row("selenium-manager", "node.selenium-manager", Switch, not_of_hub(IgnoredUnless("false")), ""),
    row("register-shutdown-on-failure", "node.register-shutdown-on-failure", Switch, [Absent, Ignored, Obeyed], "Exit 1 if no hub is joined in time"),
    row("register-period", "node.register-period", Text, [Absent, Ignored, Obeyed], "That time, in seconds [default: 120]"),
    row("register-cycle", "node.register-cycle", Text, [Absent, Ignored, Ignored], ""),
    row("heartbeat-period", "node.heartbeat-period", Text, [Absent, Ignored, Ignored], ""),
    row("connection-limit-per-session", "node.connection-limit-per-session", Text, [Absent, Ignored, Ignored], ""),
    row("node-down-failure-threshold", "node.node-down-failure-threshold", Text, [Absent, Ignored, Ignored], ""),
    row("no-vnc-port", "node.no-vnc-port", Text, [Absent, Ignored, Ignored], ""),
    row("delete-session-on-ui", "node.delete-session-on-ui", Switch, [Absent, Ignored, Ignored], ""),
    row("vnc-env-var", "node.vnc-env-var", Repeated, [Absent, Ignored, Ignored], ""),
    row("node-implementation", "node.implementation", Text, not_of_hub(Refused(&[".LocalNodeFactory"], STOCK_NODE)), ""),
    row("driver-factory", "node.driver-factories", Words, not_of_hub(OTHER_BROWSERS), ""),
    row("docker", "docker.configs", Words, not_of_hub(OTHER_BROWSERS), ""),
    row("service-configuration", "relay.configs", Words, not_of_hub(OTHER_BROWSERS), ""),
    row("kubernetes-configs", "kubernetes.configs", Words, not_of_hub(OTHER_BROWSERS), ""),
];
