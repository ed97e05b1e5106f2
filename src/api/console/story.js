// What happened to a session, in a word and in a sentence.

import { routerNow } from "./api.js";
import { h } from "./dom.js";
import { browserName, duration, plural } from "./format.js";

/** @import { Command, Recorded, Timeline, TimelineEvent } from "./api.js" */

/** A shorter wait is not worth a mention. */
const NOTABLE_WAIT_MS = 500;
/** What a test framework sends after a failure, to keep evidence and to tidy up. */
const AFTERMATH = /^(GET \/(screenshot|source|url|title)|POST (\/se)?\/log|DELETE \/(window|cookie))$/;

/** The tone and the word for each end. @type {Record<string, [string, string] | undefined>} */
const ENDS = {
  quit: ["off", "Quit"],
  closed: ["off", "Closed"],
  idle: ["warn", "Idle"],
  admin: ["warn", "Ended by API"],
  crashed: ["bad", "Crashed"],
  pool_lost: ["bad", "Pool lost"],
  failed: ["bad", "Not created"],
};

/** What a pool did with an attempt. @type {Record<string, string | undefined>} */
const ATTEMPTS = {
  full: "was full",
  unsupported: "lacked the browser",
  rejected: "gave an error",
  failure: "failed",
  error: "gave no answer",
  timeout: "timed out",
  invalid: "found the request invalid",
};

/** Why a create got no session. @type {Record<string, string | undefined>} */
const REFUSALS = {
  no_match: "no pool offers that browser",
  quota: "the user was at their quota",
  queue_timeout: "the wait in the queue ran out",
  queue_full: "the queue was full",
  queue_cleared: "the admin cleared the queue",
  capacity: "every pool that offers it was full",
  unavailable: "every pool that offers it was down or drained",
  failed: "every attempt failed",
  invalid: "the request was not valid",
  too_large: "the request was too large",
  memory: "the router held too many requests",
  stopping: "the router was shutting down",
  left: "the client gave up",
};

/** @param {Pick<Recorded, "end" | "abandoned">} session */
export function outcomeOf({ end, abandoned }) {
  /** @type {[string, string]} */
  const live = abandoned ? ["warn", "Abandoned"] : ["good", "Running"];
  const [tone, word] = end === null ? live : (ENDS[end] ?? ["off", end]);
  return h(`span.state.${tone}`, {}, word);
}

/** @param {Command} command */
export const hasFailed = ({ error, status }) => error !== null || status >= 400;

/** @param {Command} command */
export const isQuit = ({ method, path }) => method === "DELETE" && path === "/";

/** From its start to its end, or to now. @param {Recorded} session */
export const lifeMs = ({ started_at: start, ended_at: end }) =>
  Math.max(0, (end === null ? routerNow() : Date.parse(end)) - Date.parse(start));

/** @param {Recorded} session */
function aBrowser({ browser }) {
  const name = browser ? browserName(browser) : "browser";
  return `${/^[aeiou]/i.test(name) ? "an" : "a"} ${name}`;
}

/** @param {Recorded} session @param {TimelineEvent[]} events */
function waitClause(session, events) {
  if (session.queued_ms < NOTABLE_WAIT_MS) return null;
  const waits = events.filter((event) => event.kind === "queued");
  const isQuota = waits.length > 0 && waits.every((wait) => wait.for_quota);
  return `waited ${duration(session.queued_ms)} for ${isQuota ? "room in the user’s quota" : aBrowser(session)}`;
}

/** As in "pool eu-1 timed out". Null if no attempt failed. @param {TimelineEvent[]} events */
function failedAttempts(events) {
  const failed = events.filter((event) => event.kind === "attempt").filter(({ outcome }) => outcome !== "created");
  const told = [...new Set(failed.map(({ pool, outcome }) => `pool ${pool} ${ATTEMPTS[outcome] ?? "failed"}`))];
  return told.length > 2 ? `${failed.length} attempts failed` : told.join(" and ") || null;
}

/** @param {Recorded} session @param {TimelineEvent[]} events */
function refusalClause(session, events) {
  const reason = session.failure?.reason ?? "";
  const known = REFUSALS[reason] ?? `the router refused it (${reason})`;
  const attempts = failedAttempts(events);
  const why = reason === "failed" ? (attempts ?? known) : attempts ? `${known}, after ${attempts}` : known;
  const isNamed = waitClause(session, events)?.endsWith(aBrowser(session));
  return `${isNamed ? "got none" : `did not get ${aBrowser(session)}`}, because ${why}`;
}

/** @param {Recorded} session @param {TimelineEvent[]} events */
function runClause(session, events) {
  const attempts = failedAttempts(events);
  const where = attempts ? ` on pool ${session.pool}, after ${attempts}` : "";
  const [time, commands] = [duration(lifeMs(session)), plural(session.commands, "command")];
  return `${session.end ? "ran" : "has run"} ${session.commands ? `${commands} in` : "for"} ${time}${where}`;
}

/** @param {Command} command */
function failureOf({ status, error }) {
  if (status === 499) return "was given up by the client";
  if (status === 504) return "got no answer in time";
  if (status === 502) return "got no answer";
  return `failed with ${error ? `“${error}”` : `HTTP ${status}`}`;
}

/** @param {Recorded} session @param {Command[]} commands Without the quit. */
function lastCommandClause(session, commands) {
  const last = commands.findLast(
    (command) => hasFailed(command) || !AFTERMATH.test(`${command.method} ${command.path}`),
  );
  if (!last || !hasFailed(last)) return null;
  const [name, failure] = [`${last.method} ${last.path}`, failureOf(last)];
  if (last === commands.at(-1)) return `its ${session.end ? "last" : "latest"} command, ${name}, ${failure}`;
  return `${name} ${failure} ${session.end ? "just before the end" : "lately"}`;
}

/** @param {Recorded} session @param {Command | undefined} last */
function endClause({ end, pool, protocol, abandoned, last_seen_at: lastSeen }, last) {
  switch (end) {
    case null:
      return abandoned
        ? `its test has been silent for ${duration(routerNow() - Date.parse(lastSeen))}, and its browser still runs`
        : null;
    case "quit":
      return "ended when the test quit";
    case "closed":
      return `ended when ${protocol === "playwright" ? "its connection" : "its browser"} was closed`;
    case "idle":
      return "was ended for being idle, as the test fell silent and never quit";
    case "admin":
      return "was ended from the console or the API";
    case "crashed":
      return "ended when its browser crashed or was killed";
    case "pool_lost":
      return last && (last.status === 502 || last.status === 504)
        ? `ended when pool ${pool} stopped answering`
        : `ended when pool ${pool} left, restarted or stopped answering`;
    default:
      return "has ended";
  }
}

/** @param {Timeline} timeline */
export function sentenceOf({ session, events }) {
  const all = events.filter((event) => event.kind === "command");
  const commands = all.filter((command) => !isQuit(command));
  const rest =
    session.end === "failed"
      ? [refusalClause(session, events)]
      : [runClause(session, events), lastCommandClause(session, commands), endClause(session, all.at(-1))];
  const sentence = [waitClause(session, events), ...rest].filter(Boolean).join("; ");
  return `${sentence.charAt(0).toUpperCase()}${sentence.slice(1)}.`;
}

/** @param {string} outcome */
export const attemptResult = (outcome) => (outcome === "created" ? "created" : `it ${ATTEMPTS[outcome] ?? outcome}`);
