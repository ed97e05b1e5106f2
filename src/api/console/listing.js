// What the lists of live and ended sessions share: a session's cell, the search box, the filters and the pager.

import { sessionUrl } from "./api.js";
import { button, h, render, typedById } from "./dom.js";
import { count } from "./format.js";
import { onActions } from "./frame.js";
import { poll } from "./poller.js";

/** @import { Page, Session } from "./api.js" */
/** @import { Field, Search } from "./search.js" */

const TYPING_PAUSE_MS = 150;

/** The end of an ID, since the start only names the pool. @param {string} id */
const shortId = (id) => `…${id.slice(-8)}`;

/** @param {Pick<Session, "labels">} session */
export const labelsOf = ({ labels }) => Object.entries(labels).map(([key, value]) => `${key}=${value}`);

/** @param {Pick<Session, "id" | "name" | "labels">} session */
export function about(session) {
  const { id, name } = session;
  // Out of the Tab order: typing a label in the search box does the same.
  const labels = labelsOf(session).map((text) =>
    button("tag.clip", "label", text, text, { tabindex: -1, title: text }),
  );
  const href = sessionUrl(id);
  return h(
    "td",
    {},
    name
      ? h("a.title.name.clip", { href, title: name }, name)
      : h("a.title.unnamed", { href, "aria-label": `Unnamed ${shortId(id)}` }, "Unnamed"),
    h("div.labels", {}, h("code.muted", { title: id }, shortId(id)), ...labels),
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

/** @param {Page<unknown>} page @param {Search} search @param {string} order */
function pager({ sessions, total, next }, search, order) {
  if (sessions.length === 0) return [];
  if (sessions.length === total && search.offset === 0) {
    return [h("span.muted", {}, `${count(total)} ${total === 1 ? "session" : "sessions"}`)];
  }
  const last = Math.min(search.offset + sessions.length, total);
  // aria-disabled, because a disabled button would drop the focus.
  return [
    h("span.muted", {}, `${count(last - sessions.length + 1)}–${count(last)} of ${count(total)}, ${order}`),
    button("", "previous", "", "Previous", { "aria-disabled": String(search.offset === 0) }),
    button("", "next", next ?? "", "Next", { "aria-disabled": String(next === null) }),
  ];
}

/** @param {HTMLElement[]} rows @param {Page<unknown>} page @param {Search} search @param {string} order */
export function renderList(rows, page, search, order) {
  render("filters", chips(search));
  render("sessions", rows);
  render("pager", pager(page, search, order));
  typedById("sessions", HTMLTableSectionElement)
    .closest("table")
    ?.toggleAttribute("hidden", rows.length === 0);
}

/**
 * Polls `update`, and runs it at once when the search or the page changes.
 * @param {Search} search @param {(signal: AbortSignal) => Promise<void>} update
 */
export function pollList(search, update) {
  const searchBox = typedById("search", HTMLInputElement);
  let typingTimer = 0;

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

  onActions({
    user: (name) => filter("user", name),
    pool: (id) => filter("pool", id),
    label: (label) => filter("q", label),
    unfilter: (field) => filter(field === "user" ? "user" : "pool", ""),
    previous: () => turnTo(search.cursors.slice(0, -1)),
    next: (cursor) => turnTo([...new Set([...search.cursors, cursor])]),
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

  return refresh;
}
