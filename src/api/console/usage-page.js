// The page of the fleet's use over time. Its choices live in the URL's fragment.

import { isMissing } from "./api.js";
import { figureOf, stepName } from "./chart.js";
import { toast } from "./dialogs.js";
import { button, byId, h, render, typedById } from "./dom.js";
import { browserName, count, duration, messageOf, plural } from "./format.js";
import { enter, HISTORY_OFF, onActions, showPage } from "./frame.js";
import { poll } from "./poller.js";

/** @import { Need, Usage, UsageRow, UsageStep } from "./api.js" */

/** The advice replays every kept session, so it is asked for less often than a list is. */
const INTERVAL_MS = 15_000;
const CHOICES = {
  since: { "1h": "Hour", "24h": "Day", "168h": "Week" },
  by: { user: "User", pool: "Pool", browser: "Browser" },
  wait: { "1s": "1 s", "10s": "10 s", "30s": "30 s", "60s": "1 min", "300s": "5 min" },
};
const DEFAULTS = { since: "24h", by: "user", wait: "30s" };
const ROUND_MS = [500, 1000, 2000, 5000, 10_000, 15_000, 30_000, ...[1, 2, 5, 10, 15, 30, 60].map((n) => n * 60_000)];

const api = await enter("Usage");
const waitBox = typedById("wait", HTMLSelectElement);

/** What the address asks for, with the defaults in place of anything else. */
function chosen() {
  const query = new URLSearchParams(DEFAULTS);
  for (const [name, value] of new URLSearchParams(location.hash.slice(1))) {
    const known = Object.entries(CHOICES).find(([choice]) => choice === name)?.[1];
    if (name === "key" || (known && Object.hasOwn(known, value))) query.set(name, value);
  }
  return query;
}

/** @param {Record<string, string | null>} changes Null removes one. */
function choose(changes) {
  const query = chosen();
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) query.delete(name);
    else query.set(name, value);
  }
  history.replaceState(null, "", `#${query}`);
  refresh();
}

/** @param {"since" | "by"} name @param {URLSearchParams} query */
const options = (name, query) =>
  Object.entries(CHOICES[name]).map(([value, text]) =>
    button("", name, value, text, { "aria-pressed": String(query.get(name) === value) }),
  );

/** @param {Usage} usage */
function charts({ series, step_seconds: stepSeconds }) {
  /** The latest step with the highest value. @param {(step: UsageStep) => number} read */
  const highest = (read) => series.reduce((best, step) => (read(step) >= read(best) ? step : best));
  const total = (/** @type {(step: UsageStep) => number} */ read) => series.reduce((sum, step) => sum + read(step), 0);
  const waitOf = (/** @type {UsageStep} */ step) => step.queued_p95_ms ?? 0;
  const [busiest, slowest, worst] = [
    highest((step) => step.peak),
    highest(waitOf),
    highest((step) => step.failed_creates),
  ];
  const [began, failed] = [total((step) => step.sessions), total((step) => step.failed_creates)];
  const capacity = busiest.capacity === null ? "" : ` of ${count(busiest.capacity)}`;
  return [
    {
      kind: "browser",
      title: "Sessions at once",
      summary: busiest.peak
        ? `${plural(began, "session")} began. The most at once was ${count(busiest.peak)}${capacity}, ` +
          `on ${stepName(busiest.at)}.`
        : "No session ran.",
      points: series.map(({ at, peak, capacity }) => ({ at, value: peak, limit: capacity })),
      write: count,
    },
    {
      kind: "queue",
      title: "Queue wait, 95th percentile",
      summary: waitOf(slowest)
        ? `It was longest on ${stepName(slowest.at)}, at ${duration(waitOf(slowest))}.`
        : "Hardly anyone waited.",
      points: series.map((step) => ({ at: step.at, value: waitOf(step) })),
      write: duration,
      halves: ROUND_MS,
    },
    {
      kind: "failed",
      title: "Failed creates",
      summary: failed
        ? `${count(failed)} failed. The most was ${count(worst.failed_creates)}, on ${stepName(worst.at)}.`
        : "None failed.",
      points: series.map(({ at, failed_creates: value }) => ({ at, value })),
      write: count,
    },
  ].map((chart) => figureOf({ ...chart, stepSeconds }));
}

/** @param {UsageRow | UsageStep} use */
const numbers = (use) =>
  Object.entries({
    sessions: count(use.sessions),
    "browser time": duration(use.browser_seconds * 1000),
    "at once": count(use.peak) + ("capacity" in use && use.capacity !== null ? ` of ${count(use.capacity)}` : ""),
    wait: duration(use.queued_p95_ms ?? 0),
    failed: count(use.failed_creates),
  }).map(([label, text]) => h("td.number", { "data-label": label }, text));

/** @param {UsageRow} row @param {string | null} key The one whose charts are shown. */
function tableRow(row, key) {
  const name = row.key || "unknown";
  const state = { "aria-pressed": String(row.key === key), title: `Show the charts of ${name}` };
  return h(
    "tr",
    { "data-key": row.key },
    h("td", {}, button("link.clip", "key", row.key, name, state)),
    ...numbers(row),
  );
}

/** @param {Need} need @param {number} waitMs */
function advise({ browser, creates, had, needed, more, longest_wait_ms: longest }, waitMs) {
  const name = h("bdi", {}, browserName(browser || "unknown"));
  const kept = `would have kept every wait under ${duration(waitMs)}`;
  const waited = longest > 0 ? `the longest wait was ${duration(longest)}` : "none waited";
  const facts = h("p.muted", {}, `At most ${count(had)} ran at once. Of ${plural(creates, "create")}, ${waited}.`);
  let verdict = [h("b", {}, name), ` had enough: ${count(needed)} ${kept}.`];
  if (more > 0) {
    verdict = [h("b", {}, `${count(more)} more `, name), ` ${kept}: ${count(needed)} in all.`];
  } else if (longest > waitMs) {
    // The replay gives each browser slots of its own, which are always up.
    verdict = [
      h("b", {}, name),
      ` waited for slots that were down or held by others: ${count(needed)} of its own ${kept}.`,
    ];
  }
  return h("li", { "data-key": browser }, h("p", {}, ...verdict), facts);
}

/** @param {Usage} usage @param {URLSearchParams} query */
function show(usage, query) {
  const [key, by] = [query.get("key"), query.get("by") ?? ""];
  const subject = `${by}: ${key || "unknown"}`;
  const chip = button("chip.clip", "fleet", "", subject, { "aria-label": `Remove the filter ${subject}` });
  render("since", options("since", query));
  render("by", options("by", query));
  render("subject", [key === null ? h("span.muted", {}, "Whole fleet") : chip]);
  render("charts", usage.series.length ? charts(usage) : []);
  const steps = usage.series.filter((step) => step.peak || step.sessions || step.failed_creates);
  render(
    "series",
    steps.map((step) => h("tr", {}, h("td", {}, stepName(step.at)), ...numbers(step))),
  );

  byId("key-title").textContent = by.charAt(0).toUpperCase() + by.slice(1);
  const rows = usage.rows.toSorted((a, b) => b.browser_seconds - a.browser_seconds).map((row) => tableRow(row, key));
  render("rows", rows.length ? rows : [h("tr", {}, h("td.empty", { colspan: 6 }, "Nothing ran in this time."))]);

  waitBox.value = query.get("wait") ?? "";
  const needs = (usage.advice?.browsers ?? []).toSorted((a, b) => b.more - a.more);
  const advice = needs.map((need) => advise(need, parseInt(waitBox.value) * 1000));
  render("advice", advice.length ? advice : [h("li.muted", {}, "There is no demand to judge by yet.")]);
  const from = needs.length > 0 && usage.advice?.from;
  render("advice-basis", [
    from ? h("span.muted.small", {}, `From the whole fleet’s demand since ${stepName(from)}.`) : null,
  ]);
  showPage();
}

/** @param {AbortSignal} signal */
async function update(signal) {
  if (!api.mayLook) {
    return showPage({ title: "Usage is for the admin", detail: "Sign out, and sign in with the admin token." });
  }
  const query = chosen();
  try {
    show(await api.get(`admin/usage?${query}`, signal), query);
  } catch (error) {
    if (!isMissing(error)) throw error;
    showPage(HISTORY_OFF);
  }
}

/** A plain link would not carry the credentials. */
async function download() {
  const { by, since } = Object.fromEntries(chosen());
  try {
    const reply = await api.send("GET", `admin/usage?by=${by}&since=${since}&format=csv`);
    const href = URL.createObjectURL(await reply.blob());
    h("a", { href, download: `gridlane-usage-by-${by}-${since}.csv` }).click();
    setTimeout(() => URL.revokeObjectURL(href), INTERVAL_MS);
  } catch (error) {
    toast(messageOf(error));
  }
}

waitBox.append(...Object.entries(CHOICES.wait).map(([value, text]) => h("option", { value }, text)));
const refresh = poll(update, INTERVAL_MS);
onActions({
  since: (since) => choose({ since }),
  by: (by) => choose({ by, key: null }),
  key(key) {
    choose({ key: chosen().get("key") === key ? null : key });
    byId("charts-panel").scrollIntoView({ block: "nearest" });
  },
  fleet: () => choose({ key: null }),
  download,
});
waitBox.addEventListener("change", () => choose({ wait: waitBox.value }));
window.addEventListener("hashchange", refresh);
