// The table of live sessions.

import { routerUrl, videoPath } from "./api.js";
import { button, clipped, h } from "./dom.js";
import { age, browserOf, secondsSince } from "./format.js";
import { about, renderList } from "./listing.js";

/** @import { Api, Page, Pool, Session } from "./api.js" */
/** @import { Search } from "./search.js" */

/** A session this quiet has probably lost its test. */
const SUSPECT_IDLE_SECONDS = 60;
const KINDS_WITHOUT_FILES = ["driver", "playwright", "selenium-grid", "selenium-node"];

/** @param {Pick<Session, "id" | "name">} session */
export const titleOf = (session) => session.name || session.id;

/** Whether a pool may have videos and logs. @param {string} id @param {Pool[]} pools Those that the user may see. */
export const keepsFiles = (id, pools) =>
  !pools.some((pool) => pool.id === id && KINDS_WITHOUT_FILES.includes(pool.kind));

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

/**
 * @param {Api} api @param {Page<Session>} page @param {Search} search
 * @param {Pool[]} pools Empty for a user who may not see them.
 */
export function renderSessions(api, page, search, pools) {
  const hasVideo = (/** @type {Session} */ session) => !api.isGuest && keepsFiles(session.pool, pools);
  const rows = page.sessions.map((session) => row(session, hasVideo(session), api.mayEnd(session)));
  renderList(rows, page, search, "oldest first");
}
