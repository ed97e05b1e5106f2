// A session's events as rows on one time axis, and where its time went.

import { routerNow } from "./api.js";
import { byId, clipped, h, render, svg } from "./dom.js";
import { count, duration, percent, plural } from "./format.js";
import { attemptResult, hasFailed, isQuit, lifeMs, outcomeOf } from "./story.js";

/** @import { Command, Timeline } from "./api.js" */
/** @import { Child } from "./dom.js" */

const SLOW_MS = 1000;
/** These say more than the error code that goes with them. @type {Record<number, string | undefined>} */
const UNANSWERED = { 499: "the client left", 502: "no answer (502)", 504: "timed out (504)" };

/**
 * @typedef {object} Step
 * @property {"queue" | "start" | "browser" | "tunnel" | "end"} kind
 * @property {number} at
 * @property {number | null} ms Null for a moment.
 * @property {string} verb
 * @property {string} subject
 * @property {Child} result
 * @property {boolean} [isFailed]
 * @property {boolean} [isSlow]
 */

/** @param {Command} command @returns {Step} */
const commandStep = (command) => ({
  kind: "browser",
  at: Date.parse(command.at),
  ms: command.ms,
  verb: command.method,
  subject: isQuit(command) ? "/ (quit)" : command.path,
  result: UNANSWERED[command.status] ?? command.error ?? String(command.status),
  isFailed: hasFailed(command),
  isSlow: command.ms >= SLOW_MS,
});

/** A tunnel's two events make one step. @param {Timeline} timeline */
function stepsOf({ session, events }) {
  const until = session.ended_at === null ? routerNow() : Date.parse(session.ended_at);
  /** @type {Step[]} */
  const steps = [];
  /** @type {Step[]} */
  const open = [];
  for (const event of events) {
    const at = Date.parse(event.at);
    if (event.kind === "queued") {
      const subject = event.for_quota ? "for the user’s quota" : "for a browser";
      steps.push({ kind: "queue", at, ms: event.ms, verb: "Wait", subject, result: null });
    } else if (event.kind === "attempt") {
      const [result, isFailed] = [attemptResult(event.outcome), event.outcome !== "created"];
      steps.push({ kind: "start", at, ms: event.ms, verb: "Start", subject: `on ${event.pool}`, result, isFailed });
    } else if (event.kind === "command") {
      steps.push(commandStep(event));
    } else if (event.kind === "tunnel") {
      const { path: subject, ms, reason } = event;
      const result = ms === null ? session.end === null && "open" : (reason ?? "closed").replaceAll("_", " ");
      /** @type {Step} */
      const step = {
        kind: "tunnel",
        at: at - (ms ?? 0),
        ms: ms ?? Math.max(0, until - at),
        verb: "Tunnel",
        subject,
        result,
      };
      const distance = (/** @type {Step} */ other) => Math.abs(other.at - step.at);
      const [opened] = open.filter((other) => other.subject === subject).sort((a, b) => distance(a) - distance(b));
      if (ms !== null && opened) {
        Object.assign(opened, { ms, result });
        open.splice(open.indexOf(opened), 1);
        continue;
      }
      steps.push(step);
      if (ms === null) open.push(step);
    } else if (event.kind === "ended") {
      steps.push({ kind: "end", at, ms: null, verb: "End", subject: "", result: outcomeOf(session) });
    }
  }
  return steps;
}

/** @param {Step} step @param {number} index @param {number} start @param {number} span */
function row({ kind, at, ms, verb, subject, result, isFailed, isSlow }, index, start, span) {
  const [x, width] = [percent((at - start) / span), percent((ms ?? 0) / span)];
  return h(
    `tr.${kind}.${isFailed ? "failed" : ""}.${isSlow ? "slow" : ""}`,
    { "data-key": index },
    h("td", {}, h("div.pair", {}, h("b.verb", {}, verb), " ", clipped(subject[0] === "/" ? "code" : "span", subject))),
    h(
      "td.result",
      {},
      h(
        "div.pair",
        {},
        isFailed === true && h("span.tag.bad", {}, "Failed"),
        typeof result === "string" ? clipped(isFailed ? "span.error" : "span.muted", result) : result,
      ),
    ),
    h("td.number", {}, isSlow === true && h("span.tag.warn", {}, "Slow"), ms !== null && ` ${duration(ms)}`),
    h("td.number.muted.offset", {}, `+${duration(at - start)}`),
    // The line keeps a step that took no time visible.
    h(
      "td.lane",
      {},
      svg(
        "svg",
        { "aria-hidden": "true" },
        svg("rect", { x, width, height: "100%" }),
        svg("line", { x1: x, x2: x, y2: "100%" }),
      ),
    ),
  );
}

/** @param {Timeline} timeline @param {boolean} onlyMarked */
export function renderWaterfall(timeline, onlyMarked) {
  const steps = stepsOf(timeline);
  const start = Math.min(...steps.map((step) => step.at));
  const span = Math.max(1, ...steps.map((step) => step.at + (step.ms ?? 0) - start));
  const rows = steps.flatMap((step, index) =>
    onlyMarked && !step.isFailed && !step.isSlow ? [] : [row(step, index, start, span)],
  );
  const none = onlyMarked ? "No step was slow or failed." : "Nothing was recorded.";
  render("steps", rows.length ? rows : [h("tr", {}, h("td.empty", { colspan: 5 }, none))]);
  render("axis", [h("span", {}, "0"), h("span", {}, duration(span / 2)), h("span", {}, duration(span))]);
  const { dropped } = timeline;
  render("dropped", [dropped > 0 && h("span.muted", {}, `${plural(dropped, "earlier event")} no longer fit.`)]);
}

/** @param {Timeline} timeline */
export function renderTimes({ session, events }) {
  const starting = events.reduce((total, event) => total + (event.kind === "attempt" ? event.ms : 0), 0);
  const [life, inBrowser] = [lifeMs(session), session.command_ms ?? 0];
  const errors = session.errors ? `, ${count(session.errors)} failed` : "";
  const hasTunnel = events.some((event) => event.kind === "tunnel");
  /** @type {[kind: string, label: string, ms: number, note: string][]} */
  const parts = [
    ["queue", "In the queue", session.queued_ms, ""],
    ["start", "Starting the browser", starting, ""],
  ];
  if (session.end === "failed") {
    // Nothing ran.
  } else if (session.protocol === "playwright") {
    parts.push(["tunnel", "Connected", life, "Playwright’s commands are not recorded"]);
  } else {
    parts.push(["browser", "In the browser", inBrowser, `${plural(session.commands, "command")}${errors}`]);
    parts.push([
      "test",
      "In the test",
      Math.max(0, life - inBrowser),
      hasTunnel ? "or on a tunnel" : "between commands",
    ]);
  }
  const total = parts.reduce((sum, [, , ms]) => sum + ms, 0);
  let before = 0;
  const bars = parts.map(([kind, , ms]) => {
    const x = percent(before / total);
    before += ms;
    return svg(`rect.${kind}`, { x, width: percent(ms / total), height: "100%" });
  });
  const legend = parts.map(([kind, label, ms, note]) =>
    h(`div.${kind}`, {}, h("dt", {}, label), h("dd", {}, h("b", {}, duration(ms)), " ", h("span.muted", {}, note))),
  );
  render("times", [svg("svg", { "aria-hidden": "true" }, ...bars), h("dl", {}, ...legend)]);
  byId("times").hidden = total === 0;
}
