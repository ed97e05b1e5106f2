// The page of one session: live, ended, or never created.

import { sessionActions } from "./actions.js";
import { isMissing, logPath, pageUrl, routerUrl, sessionUrl, videoPath } from "./api.js";
import { toast, view } from "./dialogs.js";
import { button, byId, clipped, h, render, typedById } from "./dom.js";
import { browserOf, elapsed, moment } from "./format.js";
import { enter, onActions, showPage } from "./frame.js";
import { labelsOf } from "./listing.js";
import { poll } from "./poller.js";
import { keepsFiles, titleOf } from "./sessions.js";
import { outcomeOf, sentenceOf } from "./story.js";
import { Watch } from "./watch.js";
import { renderTimes, renderWaterfall } from "./waterfall.js";

/** @import { Pool, Recorded, Session, Timeline } from "./api.js" */

/** The router serves this page at a path that ends in the ID. */
function idInAddress() {
  const written = location.pathname.split("/").at(-1) ?? "";
  try {
    return decodeURIComponent(written);
  } catch {
    return written;
  }
}

const id = idInAddress();
const api = await enter(null);
const watch = new Watch(api, id);
const onlyMarked = typedById("only-marked", HTMLInputElement);
/** @type {Session | Recorded | null} */
let shown = null;
/** @type {Pool[] | null} */
let pools = null;

/** @param {string} classes @param {string} field @param {string} value */
const historyLink = (classes, field, value) =>
  h(`a.clip.${classes}`, { href: pageUrl(`history#${new URLSearchParams({ [field]: value })}`), title: value }, value);

/** @param {string} term @param {...(HTMLElement | string)} detail */
const fact = (term, ...detail) => h("div", {}, h("dt", {}, term), h("dd", {}, ...detail));

/** @param {Session | Recorded} session */
function facts(session) {
  const labels = labelsOf(session).map((label) => historyLink("tag", "q", label));
  return [
    fact("User", session.user ? historyLink("", "user", session.user) : "unknown"),
    fact("Browser", clipped("span", `${browserOf(session)}${session.protocol === "playwright" ? ", Playwright" : ""}`)),
    session.pool !== null && fact("Pool", historyLink("", "pool", session.pool)),
    fact(session.pool === null ? "Asked" : "Started", moment(session.started_at)),
    labels.length > 0 && fact("Labels", h("div.labels", {}, ...labels)),
    fact("ID", h("code", {}, session.id)),
  ];
}

/** @param {Session | Recorded} session @param {boolean} isLive */
function controls(session, isLive) {
  const hasFiles = session.pool !== null && !api.isGuest && keepsFiles(session.pool, pools ?? []);
  const link = (/** @type {string} */ text, /** @type {string} */ action, /** @type {string} */ path) =>
    h("a.button", { "data-key": action, "data-action": action, href: routerUrl(path).href }, text);
  return [
    isLive && button("primary", "watch", "", watch.isOn ? "Stop watching" : "Watch", { "data-key": "watch" }),
    hasFiles && link("Video", "video", videoPath(id)),
    hasFiles && link("Log", "log", logPath(id)),
    button("", "copy", "", "Copy address", { "data-key": "copy" }),
    isLive && api.mayEnd(session) && button("danger", "end", "", "End", { "data-key": "end" }),
  ];
}

/** @param {Session | Recorded} session @param {Timeline | null} timeline Null with history off. */
function show(session, timeline) {
  const end = timeline?.session.end ?? null;
  const unrecorded = `Has run for ${elapsed(session.started_at)}. History is off, so its commands are not recorded.`;
  shown = session;
  if (end !== null) watch.stop();
  document.title = `${titleOf(session)} · Gridlane`;
  render("heading", [clipped("span", session.name || "Unnamed session")]);
  render("outcome", [outcomeOf({ ...session, end })]);
  render("controls", controls(session, end === null));
  render("story", [timeline ? sentenceOf(timeline) : unrecorded]);
  render("facts", facts(session));
  byId("times").hidden = byId("timeline-panel").hidden = timeline === null;
  if (timeline) {
    renderTimes(timeline);
    renderWaterfall(timeline, onlyMarked.checked);
  }
  showPage();
}

/** @param {unknown} error */
function nullIfMissing(error) {
  if (isMissing(error)) return null;
  throw error;
}

/** @param {AbortSignal} signal */
async function update(signal) {
  pools ??= api.mayLook ? (await api.get("admin/pools", signal)).pools : [];
  const timeline = await api.timeline(id, signal).catch(nullIfMissing);
  if (timeline) return show(timeline.session, timeline);

  const isOff = (await api.history(new URLSearchParams({ limit: "1" }), signal).catch(nullIfMissing)) === null;
  const live = isOff ? await api.sessions(new URLSearchParams({ q: id }), signal) : null;
  const session = live?.sessions.find((each) => each.id === id);
  if (session) return show(session, null);

  watch.stop();
  const another = api.mayLook ? "" : " If it is another user’s, sign in as that user or as the admin.";
  const [title, detail] = isOff
    ? ["History is off", 'This session is not running. To keep ended ones, add "history": {} to router.json.']
    : ["No such session", "The ID is wrong, or the session ended too long ago to be kept."];
  showPage({ title, detail: detail + another });
}

async function copyAddress() {
  try {
    await navigator.clipboard.writeText(sessionUrl(id));
    toast("The address is copied.");
  } catch {
    // Over plain HTTP, a page has no clipboard.
    await view("Copy this address", async () => [h("p.address", {}, h("code", {}, sessionUrl(id)))]);
    getSelection()?.selectAllChildren(byId("viewer-body"));
  }
}

const refresh = poll(update);
const { video, log, end } = sessionActions(api, refresh);
onActions({
  video: () => shown && video(shown),
  log: () => shown && log(shown),
  end: () => shown && end(shown),
  copy: copyAddress,
  watch() {
    if (watch.isOn) watch.stop();
    else watch.start();
    if (shown) render("controls", controls(shown, true));
  },
});
onlyMarked.addEventListener("change", refresh);
