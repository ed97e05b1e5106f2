// The summary, and the panels about the whole fleet: pools, queue, users and failed creates.

import { button, byId, clipped, h, render } from "./dom.js";
import { age, browserOf, count, elapsed, load, secondsSince } from "./format.js";

/** @import { Failure, Fleet, Pool, Quota, User, Waiter } from "./api.js" */

const RECENT_MINUTES = 15;
/** The router keeps no more than this, so a full list may be short of the truth. */
const FAILURES_KEPT = 100;

const SOURCES = { config: "", dns: "from DNS", registration: "registered", "event-bus": "from the event bus" };

/** @param {number[]} numbers */
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/**
 * Folds items with the same key into the first of them, and counts them.
 * @template T
 * @param {T[]} items @param {(item: T) => unknown[]} identify
 */
function fold(items, identify) {
  /** @type {Map<string, {key: string, first: T, size: number}>} */
  const groups = new Map();
  for (const item of items) {
    const key = JSON.stringify(identify(item));
    const group = groups.get(key) ?? { key, first: item, size: 0 };
    group.size += 1;
    groups.set(key, group);
  }
  return [...groups.values()];
}

/** @param {string} label @param {string} value @param {string} note @param {string | false} [tone] */
const figure = (label, value, note, tone) =>
  h(`div.panel.${tone || ""}`, {}, h("dt", {}, label), h("dd", {}, h("b", {}, value), " ", h("span.muted", {}, note)));

/** @param {Pool[]} pools */
function sessionsFigure(pools) {
  const used = sum(pools.map((pool) => pool.active_sessions));
  const room = sum(
    pools.filter(takesSessions).map((pool) => Math.max(0, (pool.max_sessions ?? Infinity) - pool.active_sessions)),
  );
  const note = room === Infinity ? "running" : room ? `room for ${count(room)} more` : "no room left";
  return figure("Sessions", count(used), note, room === 0 && "warn");
}

/** @param {Pool} pool */
const takesSessions = (pool) => pool.healthy && !pool.draining;

/** @param {Pool[]} pools */
function poolsFigure(pools) {
  const down = pools.filter((pool) => !pool.healthy).length;
  const draining = pools.filter((pool) => pool.healthy && pool.draining).length;
  const note = [down && `${down} down`, draining && `${draining} draining`].filter(Boolean).join(", ");
  const value = `${pools.filter(takesSessions).length} of ${pools.length}`;
  return figure("Pools in service", value, note, down > 0 && "bad");
}

/** @param {Waiter[]} waiting Longest wait first. */
function queueFigure(waiting) {
  const [first] = waiting;
  return figure("Waiting", count(waiting.length), first ? `longest ${elapsed(first.since)}` : "", first && "warn");
}

/** @param {Failure[]} failures */
function failuresFigure(failures) {
  const recent = failures.filter((failure) => secondsSince(failure.at) < RECENT_MINUTES * 60).length;
  const value = `${recent}${recent >= FAILURES_KEPT ? "+" : ""}`;
  return figure("Failed creates", value, `in ${RECENT_MINUTES} min`, recent > 0 && "bad");
}

/** @param {Pool} pool */
function poolState(pool) {
  if (!pool.healthy) return h("span.state.bad", {}, pool.draining ? "Down, drained" : "Down");
  if (pool.draining) return h("span.state.off", {}, pool.active_sessions ? "Draining" : "Drained");
  if (pool.active_sessions >= (pool.max_sessions ?? Infinity)) return h("span.state.warn", {}, "Full");
  return h("span.state.good", {}, "Healthy");
}

/** @param {"user" | "pool"} field @param {string} name */
const filterLink = (field, name) => button("link.clip", field, name, name, { title: `Show the sessions of ${name}` });

/** @param {Pool} pool @param {boolean} mayChange */
function poolRow(pool, mayChange) {
  const [action, verb] = pool.draining ? ["resume", "Resume"] : ["drain", "Drain"];
  const about = [pool.region, pool.kind, SOURCES[pool.source]].filter(Boolean).join(" · ");
  return h(
    "tr",
    { "data-key": pool.id },
    h("td", {}, h("div.pair", {}, filterLink("pool", pool.id), clipped("span.muted", about))),
    h("td", {}, poolState(pool)),
    h("td", {}, load(pool.active_sessions, pool.max_sessions)),
    h(`td.reason.${pool.healthy ? "muted" : "error"}`, {}, pool.last_error),
    h("td.actions", {}, mayChange && button("quiet", action, pool.id, verb, { "aria-label": `${verb} ${pool.id}` })),
  );
}

/** @param {Waiter[]} waiting */
const queueItems = (waiting) =>
  fold(waiting, (waiter) => [waiter.user, browserOf(waiter)]).map(({ key, first, size }) =>
    h(
      "li",
      { "data-key": key },
      h("div.pair", {}, clipped("b", first.user), clipped("span.muted", browserOf(first))),
      size > 1 && h("span.tag", {}, `×${count(size)}`),
      age(first.since),
    ),
  );

/** @param {User[]} users */
const userItems = (users) =>
  users
    .toSorted((a, b) => b.active_sessions - a.active_sessions || b.waiting - a.waiting || a.name.localeCompare(b.name))
    .map((user) =>
      h(
        "li",
        { "data-key": user.name },
        h(
          "div.pair",
          {},
          filterLink("user", user.name),
          user.waiting > 0 && clipped("span.muted", `${count(user.waiting)} waiting`),
        ),
        load(user.active_sessions, user.max_sessions),
      ),
    );

/** @param {Failure[]} failures */
const failureItems = (failures) =>
  fold(failures, (failure) => [failure.user, browserOf(failure), failure.reason]).map(({ key, first, size }) =>
    h(
      "li",
      { "data-key": key },
      h("span.tag.bad", {}, String(first.status)),
      h("div.pair", {}, clipped("b", first.user), clipped("span.muted", browserOf(first))),
      size > 1 && h("span.tag", {}, `×${size}`),
      h("span.muted", {}, age(first.at), " ago"),
      h("p.reason", {}, first.name && h("bdi.muted", {}, `${first.name}: `), first.reason),
    ),
  );

/** @param {string} id @param {HTMLElement[]} items @param {string} otherwise */
const renderList = (id, items, otherwise) => render(id, items.length ? items : [h("li.muted", {}, otherwise)]);

/** @param {Fleet} fleet @param {boolean} mayChange */
export function renderFleet({ pools, users, waiting, failures }, mayChange) {
  const longestFirst = waiting.toSorted((a, b) => Date.parse(a.since) - Date.parse(b.since));
  render("summary", [sessionsFigure(pools), queueFigure(longestFirst), poolsFigure(pools), failuresFigure(failures)]);
  const rows = pools.map((pool) => poolRow(pool, mayChange));
  render("pools", rows);
  renderList("queue", queueItems(longestFirst), "Nobody is waiting.");
  renderList("users", userItems(users), "No users yet.");
  renderList("failures", failureItems(failures), "None so far.");
  byId("clear-queue").hidden = !mayChange || waiting.length === 0;
}

/** A user's summary: their sessions against their quota. @param {Quota} quota */
export function renderOwnQuota(quota) {
  const own = (quota.users ?? []).map(({ active_sessions: used, quota }) => {
    const limit = quota?.max_sessions ?? Infinity;
    const note = limit === Infinity ? "running" : `of a quota of ${count(limit)}`;
    return figure("Your sessions", count(used), note, used >= limit && "warn");
  });
  render("summary", own);
}
