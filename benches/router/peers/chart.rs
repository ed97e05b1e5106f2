//! A bar chart of CPU relative to nginx, in middle tones that read on a light page and on a dark one.

use super::results::Results;
use super::{Peer, Traffic};
use crate::figures::ratio;
use crate::meter::CPU;
use crate::options::Bench;

const PANELS: [Traffic; 4] = [Traffic::Post, Traffic::Screenshot, Traffic::Create, Traffic::SmallMessage];
const PANEL_WIDTH: usize = 410;
const PANEL_HEIGHT: usize = 183;
const BARS_LEFT: f64 = 130.0;
/// The length of nginx's bar.
const UNIT: f64 = 85.0;
/// Bars fade out at this ratio, or Selenium Grid's would flatten the rest.
const LONGEST: f64 = 2.5;

const GREY: &str = "#768390";
const BLUE: &str = "#2f81f7";

pub fn svg(bench: &Bench, results: &Results) -> String {
    let panels: Vec<String> = (0..PANELS.len()).map(|index| panel(bench, results, index)).collect();
    let (width, height) = (2 * PANEL_WIDTH, 2 * PANEL_HEIGHT + 36);
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}"
 role="img" font-family="system-ui, sans-serif" font-size="13" fill="{GREY}">
<title>CPU for each request, relative to nginx</title>
<linearGradient id="cut">
<stop offset="0.8" stop-color="{GREY}"/><stop offset="1" stop-color="{GREY}" stop-opacity="0"/>
</linearGradient>
<text y="18" font-size="15" font-weight="600">CPU for each request, relative to nginx (shorter is better)</text>
{}
</svg>
"#,
        panels.join("\n")
    )
}

fn panel(bench: &Bench, results: &Results, index: usize) -> String {
    let traffic = PANELS[index];
    let nginx = results.rounds(traffic, Peer::Nginx, CPU);
    let measured = |&peer: &Peer| ratio(&results.rounds(traffic, peer, CPU), &nginx).map(|ratio| (peer, ratio));
    let bars = results.peers.iter().filter_map(measured).enumerate().map(|(row, (peer, ratio))| bar(row, peer, ratio));
    format!(
        "<g transform=\"translate({} {})\">\n<text y=\"14\" font-weight=\"600\">{}</text>\n{}\n</g>",
        index % 2 * PANEL_WIDTH,
        index / 2 * PANEL_HEIGHT + 40,
        traffic.label(bench),
        bars.collect::<Vec<_>>().join("\n")
    )
}

fn bar(row: usize, peer: Peer, ratio: f64) -> String {
    let (top, length) = (26 + row * 23, ratio.min(LONGEST) * UNIT);
    let (colour, opacity) = if matches!(peer, Peer::Lean | Peer::Standard) { (BLUE, 1.0) } else { (GREY, 0.6) };
    let paint = if ratio > LONGEST { "url(#cut)" } else { colour };
    format!(
        r#"<g transform="translate(0 {top})" fill="{colour}"><text y="13">{}</text>
<rect x="{BARS_LEFT}" width="{length:.1}" height="17" rx="2" fill="{paint}" opacity="{opacity}"/>
<text x="{:.1}" y="13">{ratio:.2}×</text></g>"#,
        peer.label(),
        BARS_LEFT + length + 6.0
    )
}
