//! Who used the fleet, as JSON or CSV.

use std::collections::BTreeMap;
use std::time::Duration;

use http::header;
use serde::Serialize;
use serde_json::{Value, json};

use super::call::{Call, off_thread, parameter};
use super::history::refresh;
use super::reply::Reply;
use crate::config::parse_duration;
use crate::observe::clock;
use crate::sessions::history::{By, Cell, Steps, Window, advise};
use crate::webdriver::Error;

const DEFAULT_SPAN: Duration = Duration::from_secs(24 * 3600);
const COLUMNS: [&str; 6] = ["key", "sessions", "browser_seconds", "peak", "queued_p95_ms", "failed_creates"];

#[derive(Serialize)]
struct Row {
    key: String,
    sessions: u64,
    browser_seconds: f64,
    peak: u32,
    queued_p95_ms: u64,
    failed_creates: u64,
}

pub async fn answer(call: &Call<'_>) -> Result<Reply, Error> {
    let (router, given) = (call.router, |name| parameter(call.query, name).filter(|value| !value.is_empty()));
    let by = [By::User, By::Pool, By::Browser].into_iter().find(|by| given("by").is_none_or(|name| name == by.name()));
    let by = by.ok_or_else(|| Error::invalid("by must be user, pool or browser"))?;
    let span = given("since").map_or(Some(DEFAULT_SPAN), |text| days_or_less(&text)).filter(|span| !span.is_zero());
    let (span, window) = span
        .and_then(|span| Some((span, Window::since(span)?)))
        .ok_or_else(|| Error::invalid("since must be a duration of up to 7 days, such as 1h, 24h or 7d"))?;
    let wait = given("wait").map(|text| parse_duration(&text)).transpose();
    let wait = wait.map_err(|_| Error::invalid("wait must be a duration, such as 30s"))?;
    let is_csv = match given("format").as_deref() {
        None | Some("json") => false,
        Some("csv") => true,
        Some(_) => return Err(Error::invalid("format must be json or csv")),
    };
    refresh(router).await?;
    let (steps, key) = (router.usage(by, window).await, given("key"));
    let fleet = if key.is_none() && !is_csv { Some(router.usage(By::Fleet, window).await) } else { None };
    off_thread(move || {
        let rows = rows(&steps);
        if is_csv {
            return csv(rows);
        }
        let series = series(fleet.as_ref().unwrap_or(&steps), key.as_deref().unwrap_or_default(), window);
        let mut document = json!({"rows": rows, "step_seconds": window.step, "series": series});
        if let Some(wait) = wait {
            let (ledger, now) = (&router.ledger, clock::unix_ms());
            let times = (now.saturating_sub(clock::millis(span)).max(ledger.history.complete_since()), now);
            let (from, browsers) = advise(&ledger.history.all_ended(), &ledger.sessions(), times, clock::millis(wait));
            document["advice"] = json!({"from": clock::rfc3339(from), "browsers": browsers});
        }
        Ok(Reply::json(&document))
    })
    .await?
}

fn days_or_less(text: &str) -> Option<Duration> {
    match text.strip_suffix('d') {
        Some(days) => Some(DEFAULT_SPAN * u32::from(days.parse::<u16>().ok()?)),
        None => parse_duration(text).ok(),
    }
}

impl Row {
    fn new(key: &str, cell: &Cell) -> Self {
        Self {
            key: key.into(),
            sessions: cell.sessions,
            browser_seconds: cell.browser_ms as f64 / 1000.0,
            peak: cell.peak,
            queued_p95_ms: cell.wait_p95_ms(),
            failed_creates: cell.failed,
        }
    }
}

/// The heaviest use comes first.
fn rows(steps: &Steps) -> Vec<Row> {
    let mut totals = BTreeMap::<&str, Cell>::new();
    steps.values().flatten().for_each(|(key, cell)| totals.entry(key).or_default().merge(cell));
    let mut rows: Vec<_> = totals.iter().map(|(key, cell)| Row::new(key, cell)).collect();
    rows.sort_by(|one, other| other.browser_seconds.total_cmp(&one.browser_seconds));
    rows
}

fn series(steps: &Steps, key: &str, window: Window) -> Value {
    let point = |start: u64| {
        let cell = steps.get(&start).and_then(|cells| cells.get(key)).cloned().unwrap_or_default();
        let mut point = json!(Row::new(key, &cell));
        point.as_object_mut().into_iter().for_each(|point| drop(point.shift_remove("key")));
        (point["at"], point["capacity"]) = (clock::rfc3339(1000 * start).into(), cell.capacity.into());
        point
    };
    window.starts().map(point).collect()
}

fn csv(rows: Vec<Row>) -> Result<Reply, Error> {
    let mut table =
        csv::WriterBuilder::new().has_headers(false).terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    let mut rows = rows.into_iter().map(|row| Row { key: as_text(&row.key), ..row });
    let written = table.write_record(COLUMNS).and_then(|()| rows.try_for_each(|row| table.serialize(row)));
    let body = written.ok().and_then(|()| table.into_inner().ok());
    let reply =
        Reply::content("text/csv; charset=utf-8", body.ok_or_else(|| Error::unknown(500, "the CSV cannot be made"))?);
    Ok(reply.with(header::CONTENT_DISPOSITION, "attachment; filename=\"usage.csv\""))
}

/// A spreadsheet may also begin a cell after a semicolon, a tab or a line's end, whatever the quotes say.
fn as_text(key: &str) -> String {
    let (mut text, mut may_begin) = (String::new(), true);
    for character in key.chars() {
        let is_sign = "=+-@＝＋－＠".contains(character);
        if may_begin && is_sign || text.is_empty() && character.is_whitespace() {
            text.push('\'');
        }
        text.push(character);
        may_begin = ",;\t\r\n".contains(character) || may_begin && (character.is_whitespace() || character == '"');
    }
    text
}
