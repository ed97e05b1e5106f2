// Signs in, then joins the data, the panels and the controls.

import { signIn, signOut } from "./account.js";
import { fleetActions, sessionActions } from "./actions.js";
import { byId, h, render, typedById } from "./dom.js";
import { renderFleet, renderOwnQuota } from "./fleet.js";
import { poll } from "./poller.js";
import { Search } from "./search.js";
import { renderSessions } from "./sessions.js";
import { welcome } from "./welcome.js";

/** @import { Session } from "./api.js" */
/** @import { Field } from "./search.js" */

const TYPING_PAUSE_MS = 150;

const api = await signIn();
const search = new Search();
const searchBox = typedById("search", HTMLInputElement);
/** @type {Session[]} */
let shown = [];
let typingTimer = 0;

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
  byId("console").hidden = false;
}

function readUrl() {
  search.readUrl();
  searchBox.value = search.filters.get("q") ?? "";
}

/** @param {Field} field @param {string} value */
function filter(field, value) {
  search.set(field, value);
  readUrl();
  refresh();
  searchBox.scrollIntoView({ block: "nearest" });
}

/** @param {string[]} cursors */
function turnTo(cursors) {
  search.cursors = cursors;
  refresh();
}

readUrl();
const refresh = poll(update);
const onSession = sessionActions(api, refresh);

/** By `data-action`; each gets the control's `data-value`. @type {Record<string, (value: string) => void>} */
const onControl = {
  ...fleetActions(api, refresh),
  user: (name) => filter("user", name),
  pool: (id) => filter("pool", id),
  label: (label) => filter("q", label),
  unfilter: (field) => filter(field === "user" ? "user" : "pool", ""),
  previous: () => turnTo(search.cursors.slice(0, -1)),
  next: (cursor) => turnTo([...new Set([...search.cursors, cursor])]),
  close: () => document.querySelectorAll("dialog").forEach((dialog) => dialog.close()),
  "sign-out": signOut,
};

document.addEventListener("click", (event) => {
  const control = event.target instanceof Element ? event.target.closest("[data-action]") : null;
  if (!(control instanceof HTMLElement) || control.ariaDisabled === "true") return;
  event.preventDefault();
  const { action = "", value = "" } = control.dataset;
  const session = shown.find(({ id }) => id === value);
  if (session) onSession[action]?.(session);
  onControl[action]?.(value);
});

searchBox.addEventListener("input", () => {
  clearTimeout(typingTimer);
  typingTimer = setTimeout(() => {
    search.set("q", searchBox.value.trim());
    refresh();
  }, TYPING_PAUSE_MS);
});

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target === searchBox) return;
  event.preventDefault();
  searchBox.focus();
  searchBox.select();
});

window.addEventListener("hashchange", () => {
  readUrl();
  refresh();
});

if (!api.mayLook) document.querySelectorAll("[data-admin]").forEach((panel) => panel.remove());
byId("identity").textContent = api.account.user ?? (api.isGuest ? "guest" : "admin");
byId("sign-out").hidden = api.account.authorization === null;
