// The page of ended sessions and failed creates.

import { isMissing } from "./api.js";
import { button, clipped, h, render } from "./dom.js";
import { browserOf, count, duration, moment, plural } from "./format.js";
import { enter, HISTORY_OFF, showPage } from "./frame.js";
import { about, pollList, renderList } from "./listing.js";
import { Search } from "./search.js";
import { outcomeOf } from "./story.js";

/** @import { Recorded } from "./api.js" */

const api = await enter("History");
const search = new Search();

/** @param {"user" | "pool"} field @param {string | null} name */
const filterCell = (field, name) =>
  h("td", {}, name && button("link.plain.clip", field, name, name, { tabindex: -1, title: `Show only ${name}` }));

/** @param {Recorded} session */
function row(session) {
  const { commands, errors, queued_ms: queued, ended_at: endedAt } = session;
  const ran = session.end !== "failed" && endedAt !== null;
  return h(
    "tr",
    { "data-key": session.id },
    about(session),
    h("td.outcome", {}, outcomeOf(session)),
    filterCell("user", session.user),
    clipped("td", browserOf(session)),
    filterCell("pool", session.pool),
    h("td.number", { "data-label": "waited" }, queued > 0 && duration(queued)),
    h("td.number", { "data-label": "ran" }, ran && duration(Date.parse(endedAt) - Date.parse(session.started_at))),
    h(
      "td.number",
      { "data-label": "commands" },
      ran && session.protocol !== "playwright" && count(commands),
      errors > 0 && h("div.small.error", {}, plural(errors, "error")),
    ),
    h("td.number.muted", {}, endedAt && moment(endedAt)),
  );
}

/** @param {AbortSignal} signal @returns {Promise<void>} */
async function update(signal) {
  try {
    const page = await api.history(search.query, signal);
    // Every session of a later page has been forgotten: show the page before it.
    if (page.sessions.length === 0 && search.cursors.pop()) return update(signal);
    const none = search.isFiltered ? "No session matches." : "No session has ended yet.";
    renderList(page.sessions.map(row), page, search, "newest first");
    render("no-sessions", [page.total === 0 && h("p.empty", {}, none)]);
    showPage();
  } catch (error) {
    if (!isMissing(error)) throw error;
    showPage(HISTORY_OFF);
  }
}

pollList(search, update);
