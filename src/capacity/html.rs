//! The report as one HTML page, with the latency curve and nothing to fetch.

use super::model::Step;
use super::report::{Report, Section, grouped};

const TEMPLATE: &str = include_str!("report.html");

/// The plot's edges within the template's view box.
const LEFT: f64 = 70.0;
const RIGHT: f64 = 730.0;
const TOP: f64 = 20.0;
const BOTTOM: f64 = 310.0;

pub fn page(report: &Report) -> String {
    TEMPLATE
        .replace("{verdict}", &escape(report.verdict()))
        .replace("{curve}", &curve(report))
        .replace("{steps}", &lines(report.measured.steps.iter().map(step_row)))
        .replace("{sections}", &lines(report.sections().iter().map(section)))
}

fn section(section: &Section) -> String {
    let rows = lines(section.rows.iter().map(|(label, value)| format!("<dt>{label}</dt><dd>{}</dd>", escape(value))));
    format!("<section><h2>{}</h2><dl>{rows}</dl></section>", section.title)
}

fn step_row(step: &Step) -> String {
    format!(
        "<tr><td>{}</td><td>{:.2}</td><td>{:.2}</td><td>{:.0}%</td><td>{:.0}%</td><td>{}</td></tr>",
        grouped(step.requests_per_second),
        step.p50_ms,
        step.p99_ms,
        step.router_cpu * 100.0,
        step.generator_cpu * 100.0,
        grouped(step.memory_bytes as f64 / (1024.0 * 1024.0))
    )
}

/// Latency, on a logarithmic scale, against the rate.
fn curve(report: &Report) -> String {
    let steps = &report.measured.steps;
    let top_rate = steps.iter().map(|step| step.requests_per_second).fold(1.0, f64::max);
    let low = steps.iter().map(|step| step.p50_ms).fold(report.budget_ms, f64::min).max(0.001).log10().floor();
    let high = steps.iter().map(|step| step.p99_ms).fold(report.budget_ms, f64::max).log10().floor() + 1.0;
    let x = |rate: f64| LEFT + (RIGHT - LEFT) * rate / top_rate;
    let y = |ms: f64| BOTTOM - (BOTTOM - TOP) * (ms.log10() - low) / (high - low);
    let level = |class: &str, ms: f64| format!(r#"<path class="{class}" d="M{LEFT} {:.1}H{RIGHT}"/>"#, y(ms));

    let mut shapes = Vec::new();
    for power in low as i32..=high as i32 {
        let ms = 10_f64.powi(power);
        let decimals = (-power).max(0) as usize;
        shapes.push(level("grid", ms));
        shapes.push(label("end", LEFT - 8.0, y(ms) + 4.0, &format!("{ms:.decimals$} ms")));
    }
    let magnitude = 10_f64.powf(top_rate.log10().floor());
    let tick = if top_rate / magnitude < 3.0 { magnitude / 2.0 } else { magnitude };
    for rate in (0..=(top_rate / tick) as u32).map(|index| f64::from(index) * tick) {
        shapes.push(label("middle", x(rate), BOTTOM + 20.0, &grouped(rate)));
    }
    shapes.push(level("budget", report.budget_ms));
    shapes.push(label("start", LEFT + 6.0, y(report.budget_ms) - 6.0, "p99 budget"));
    let point = |step: &Step, ms: f64| format!("{:.1},{:.1}", x(step.requests_per_second), y(ms));
    let p50 = lines(steps.iter().map(|step| point(step, step.p50_ms)));
    let p99 = lines(steps.iter().map(|step| point(step, step.p99_ms)));
    shapes.push(format!(r#"<polyline class="p50" points="{p50}"/><polyline class="p99" points="{p99}"/>"#));
    let (held_x, held_y) = (x(report.core.requests_per_second), y(report.core.p99_ms));
    shapes.push(format!(r#"<circle class="p99" cx="{held_x:.1}" cy="{held_y:.1}" r="6"/>"#));
    shapes.join("\n")
}

fn label(anchor: &str, x: f64, y: f64, text: &str) -> String {
    format!(r#"<text text-anchor="{anchor}" x="{x:.1}" y="{y:.1}">{text}</text>"#)
}

fn lines(parts: impl Iterator<Item = String>) -> String {
    parts.collect::<Vec<_>>().join("\n")
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}
