//! The findings, as JSON and as the rows that the table and the HTML page share.

use serde_json::{Value, json};

use super::Args;
use super::model::{Core, Limit, Measured, PLANNED_LOAD, Plan};
use crate::load::workload::Workload;

const MIB: f64 = 1024.0 * 1024.0;

pub struct Report {
    pub workload: Workload,
    pub budget_ms: f64,
    pub data_path: &'static str,
    pub measured: Measured,
    pub core: Core,
    pub plan: Plan,
}

pub struct Section {
    pub title: &'static str,
    pub rows: Vec<(&'static str, String)>,
}

impl Report {
    pub fn new(args: &Args, measured: Measured) -> Result<Self, String> {
        let (workload, budget_ms) = (args.workload(), args.budget_ms());
        let core = measured.core(&workload, budget_ms).ok_or_else(|| {
            let best = measured.steps.iter().map(|step| step.p99_ms).fold(f64::INFINITY, f64::min);
            format!(
                "even the lightest load missed the p99 budget of {:?}: the best was {best:.2} ms. \
                 Raise -p99, or measure on a quieter machine",
                args.p99
            )
        })?;
        let plan = measured.plan(&workload, &core, args.cores_per_replica);
        Ok(Self { workload, budget_ms, data_path: args.data_path.name(), measured, core, plan })
    }

    pub fn json(&self) -> Value {
        let workload = &self.workload;
        json!({
            "workload": {
                "sessions": workload.sessions,
                "commands_per_second": workload.commands_per_second,
                "session_seconds": workload.session_length.as_secs_f64(),
                "screenshot_share": workload.screenshot_share,
                "playwright_share": workload.playwright_share,
                "requests_per_second": workload.requests_per_second(),
                "p99_budget_ms": self.budget_ms,
            },
            "data_path": self.data_path,
            "one_core": self.core,
            "plan": self.plan,
            "measured": self.measured,
        })
    }

    pub fn table(&self) -> String {
        let mut lines = Vec::new();
        for section in self.sections() {
            lines.push(section.title.to_owned());
            lines.extend(section.rows.iter().map(|(label, value)| format!("  {label:<22}{value}")));
            lines.push(String::new());
        }
        format!("{}\n{}\n", lines.join("\n"), self.verdict())
    }

    pub fn verdict(&self) -> &'static str {
        match self.core.limited_by {
            Limit::RouterCpu => "The router's CPU was the limit.",
            Limit::LoadGenerator => {
                "The load generator was the limit, not the router: a core holds more, so the plan errs large."
            }
            Limit::Latency => {
                "The p99 budget was the limit, with CPU to spare: a looser budget or a quieter machine would hold more."
            }
        }
    }

    pub fn sections(&self) -> [Section; 4] {
        let Self { workload, core, plan, measured, .. } = self;
        let replica = &plan.each_replica;
        let asked = vec![
            ("Sessions", format!("{}, each lasting {:?}", grouped(workload.sessions as f64), workload.session_length)),
            ("Commands per second", format!("{} for each session", workload.commands_per_second)),
            ("Screenshots", format!("{:.1}% of commands", workload.screenshot_share * 100.0)),
            ("Playwright tunnels", format!("{:.1}% of sessions", workload.playwright_share * 100.0)),
            ("Requests per second", grouped(workload.requests_per_second())),
        ];
        let held = vec![
            ("Processor", measured.processor.clone()),
            ("Data path", self.data_path.into()),
            ("Sessions", grouped(core.sessions as f64)),
            ("Requests per second", grouped(core.requests_per_second)),
            ("p99", format!("{:.2} ms, of a budget of {:.2} ms", core.p99_ms, self.budget_ms)),
            ("Memory per session", format!("{:.1} KiB, connections included", measured.bytes_per_session / 1024.0)),
        ];
        let needed = vec![
            ("Replicas", format!("{}, of which one may be down", plan.replicas)),
            ("Cores", format!("{}, each at up to {:.0}% of what it holds", plan.total_cores, PLANNED_LOAD * 100.0)),
        ];
        let each = vec![
            ("Sessions", grouped(replica.sessions as f64)),
            ("Cores", format!("{}, with {:.2} busy", replica.cores, replica.busy_cores)),
            ("Memory", format!("{} MiB", grouped(replica.memory_bytes as f64 / MIB))),
            ("Descriptors", grouped(replica.descriptors as f64)),
            ("Bandwidth", format!("{} Mbit/s in, and as much out", grouped((replica.bits_per_second / 1e6).ceil()))),
        ];
        [
            Section { title: "Workload", rows: asked },
            Section { title: "One core holds", rows: held },
            Section { title: "The workload needs", rows: needed },
            Section { title: "Each replica, with one down", rows: each },
        ]
    }
}

/// Rounds to a whole number, with commas between the thousands.
pub fn grouped(number: f64) -> String {
    match number.round() as u64 {
        small @ 0..1000 => small.to_string(),
        large => format!("{},{:03}", grouped((large / 1000) as f64), large % 1000),
    }
}

#[cfg(test)]
mod tests {
    use super::grouped;

    #[test]
    fn thousands_are_grouped() {
        assert_eq!([0.4, 999.5, 1_002_030.0].map(grouped), ["0", "1,000", "1,002,030"]);
    }
}
