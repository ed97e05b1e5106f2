// The page of the fleet as it is now.

import { fleetActions, sessionActions } from "./actions.js";
import { h, render } from "./dom.js";
import { renderFleet, renderOwnQuota } from "./fleet.js";
import { enter, onActions, showPage } from "./frame.js";
import { pollList } from "./listing.js";
import { Search } from "./search.js";
import { renderSessions } from "./sessions.js";
import { welcome } from "./welcome.js";

/** @import { Session } from "./api.js" */

const api = await enter("Now");
const search = new Search();
/** @type {Session[]} */
let shown = [];

/** @param {AbortSignal} signal @returns {Promise<void>} */
async function update(signal) {
  const [page, fleet, ownQuota] = await Promise.all([
    api.sessions(search.query, signal),
    api.mayLook ? api.fleet(signal) : null,
    api.mayLook ? null : api.quota(signal),
  ]);
  // Every session of a later page has ended: show the page before it.
  if (page.sessions.length === 0 && search.cursors.pop()) return update(signal);

  const isEmpty = page.total === 0;
  const guide = isEmpty && !search.isFiltered && welcome(api.account, ownQuota ?? (await api.quota(signal)));
  shown = page.sessions;
  if (fleet) renderFleet(fleet, api.mayChange);
  if (ownQuota) renderOwnQuota(ownQuota);
  renderSessions(api, page, search, fleet?.pools ?? []);
  render("no-sessions", [guide || (isEmpty && h("p.empty", {}, "No session matches."))]);
  showPage();
}

const refresh = pollList(search, update);
const { screenshot, video, end } = sessionActions(api, refresh);

/** @param {(session: Session) => void} act @returns {(id: string) => void} */
const onShown = (act) => (id) => shown.filter((session) => session.id === id).forEach(act);

onActions({ ...fleetActions(api, refresh), screenshot: onShown(screenshot), video: onShown(video), end: onShown(end) });
