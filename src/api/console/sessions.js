// The table of sessions, its filters and its pager.

import { routerUrl, videoPath } from "./api.js";
import { button, byId, clipped, h, render } from "./dom.js";
import { age, browserOf, count, secondsSince } from "./format.js";

/** @import { Api, Page, Pool, Session } from "./api.js" */
/** @import { Search } from "./search.js" */

/** A session this quiet has probably lost its test. */
const SUSPECT_IDLE_SECONDS = 60;
const KINDS_WITHOUT_VIDEO = ["driver", "playwright", "selenium-grid", "selenium-node"];

/** @param {Session} session */
export const titleOf = (session) => session.name || session.id;

/** The end of an ID, since the start only names the pool. @param {string} id */
const shortId = (id) => `…${id.slice(-8)}`;

/** @param {Session} session */
function about(session) {
  // Out of the Tab order: typing a label in the search box does the same.
  const labels = Object.entries(session.labels)
    .map(([key, value]) => `${key}=${value}`)
    .map((label) => button("tag.clip", "label", label, label, { tabindex: -1, title: label }));
  return h(
    "td",
    {},
    session.name ? clipped("div.name", session.name) : h("div.muted", {}, "Unnamed"),
    h("div.labels", {}, h("code.muted", { title: session.id }, shortId(session.id)), ...labels),
  );
}

/** @param {Session} session @param {boolean} hasVideo @param {boolean} mayEnd */
function actions(session, hasVideo, mayEnd) {
  const { id } = session;
  const label = (/** @type {string} */ verb) => ({ "aria-label": `${verb} ${titleOf(session)}` });
  const video = { href: routerUrl(videoPath(id)).href, "data-action": "video", "data-value": id, ...label("Video of") };
  return h(
    "td.actions",
    {},
    button(
      session.protocol === "webdriver" ? "quiet" : "quiet.absent",
      "screenshot",
      id,
      "Screenshot",
      label("Screenshot of"),
    ),
    h(hasVideo ? "a.quiet" : "a.quiet.absent", video, "Video"),
    button(mayEnd ? "quiet.danger" : "quiet.absent", "end", id, "End", label("End")),
  );
}

/** @param {Session} session @param {boolean} hasVideo @param {boolean} mayEnd */
function row(session, hasVideo, mayEnd) {
  // The router does not look inside a Playwright tunnel, so it cannot tell when one is idle.
  const isTunnel = session.protocol === "playwright";
  const isAbandoned = session.abandoned === true;
  const isSuspect = isAbandoned || (!isTunnel && secondsSince(session.last_seen_at) >= SUSPECT_IDLE_SECONDS);
  return h(
    "tr",
    { "data-key": session.id },
    about(session),
    clipped("td", session.user || "unknown"),
    h("td", {}, clipped("div", browserOf(session)), isTunnel && h("div.muted.small", {}, "Playwright")),
    clipped("td", session.pool),
    h("td", { "data-label": "age" }, age(session.started_at)),
    isTunnel
      ? h("td", {})
      : h(
          `td.${isSuspect ? "suspect" : "muted"}`,
          { "data-label": "idle" },
          age(session.last_seen_at),
          isAbandoned && h("div.small", { title: "Its test has gone, and its browser still runs." }, "Abandoned"),
        ),
    actions(session, hasVideo, mayEnd),
  );
}

/** @param {Search} search */
const chips = (search) =>
  [...search.filters]
    .filter(([field]) => field !== "q")
    .map(([field, value]) =>
      button("chip.clip", "unfilter", field, `${field}: ${value}`, {
        "data-key": field,
        "aria-label": `Remove the filter ${field}: ${value}`,
      }),
    );

/** @param {Page} page @param {Search} search */
function pager({ sessions, total, next }, search) {
  if (sessions.length === 0) return [];
  if (sessions.length === total && search.offset === 0) {
    return [h("span.muted", {}, `${count(total)} ${total === 1 ? "session" : "sessions"}`)];
  }
  const last = Math.min(search.offset + sessions.length, total);
  // aria-disabled, because a disabled button would drop the focus.
  return [
    h("span.muted", {}, `${count(last - sessions.length + 1)}–${count(last)} of ${count(total)}, oldest first`),
    button("", "previous", "", "Previous", { "aria-disabled": String(search.offset === 0) }),
    button("", "next", next ?? "", "Next", { "aria-disabled": String(next === null) }),
  ];
}

/**
 * @param {Api} api @param {Page} page @param {Search} search
 * @param {Pool[]} pools Empty for a user who may not see them.
 */
export function renderSessions(api, page, search, pools) {
  const withoutVideo = new Set(pools.filter((pool) => KINDS_WITHOUT_VIDEO.includes(pool.kind)).map((pool) => pool.id));
  render("filters", chips(search));
  render(
    "sessions",
    page.sessions.map((session) => row(session, !api.isGuest && !withoutVideo.has(session.pool), api.mayEnd(session))),
  );
  render("pager", pager(page, search));
  byId("sessions-table").hidden = page.sessions.length === 0;
}
