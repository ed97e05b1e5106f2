// What every page has around its own content: the bar, the sign-in form, the dialogs, and the answer to a click.

import { signIn, signOut } from "./account.js";
import { pageUrl } from "./api.js";
import { button, byId, h } from "./dom.js";

const PAGES = { Now: "", History: "history", Usage: "usage" };

/** @param {string | null} current */
function header(current) {
  const links = Object.entries(PAGES).map(([name, path]) =>
    h(
      "a",
      { id: `to-${path || "now"}`, href: pageUrl(path), ...(name === current && { "aria-current": "page" }) },
      name,
    ),
  );
  return h(
    "header.top",
    {},
    h(
      "div.bar",
      {},
      h("h1", {}, h("img", { src: pageUrl("icon.svg"), alt: "", width: 22, height: 22 }), h("span", {}, "Gridlane")),
      h("nav", { id: "pages", "aria-label": "Pages", hidden: "" }, ...links),
      h("span.state", { id: "freshness", hidden: "" }),
      h("span.muted.clip", { id: "identity" }),
      button("", "sign-out", "", "Sign out", { id: "sign-out", hidden: "" }),
    ),
    h("p", { id: "stale", role: "alert", hidden: "" }),
  );
}

/** @param {string} label @param {Record<string, string>} attributes */
const field = (label, attributes) => h("label", {}, label, h("input", { required: "", ...attributes }));

const signInForms = () =>
  h(
    "main.panel",
    { id: "sign-in", hidden: "" },
    h("h2", {}, "Sign in"),
    h("p.error", { id: "sign-in-error", role: "alert" }),
    h(
      "form",
      { id: "user-form" },
      h("p.muted", {}, "See and end your own sessions."),
      field("User name", { id: "user-name", autocomplete: "username", autocapitalize: "none", spellcheck: "false" }),
      field("Password", { id: "password", type: "password", autocomplete: "current-password" }),
      h("button.primary", {}, "Sign in"),
    ),
    h(
      "form",
      { id: "admin-form" },
      h("p.muted", {}, "Or see and steer the whole fleet."),
      field("Admin token", { id: "token", type: "password", autocomplete: "off" }),
      h("button", {}, "Sign in as admin"),
    ),
  );

const dialogs = () => [
  h(
    "dialog",
    { id: "confirm", "aria-labelledby": "confirm-title", "aria-describedby": "confirm-detail" },
    h("h2", { id: "confirm-title" }),
    h("p", { id: "confirm-subject" }),
    h("p.muted", { id: "confirm-detail" }),
    h("p.error", { id: "confirm-error", role: "alert" }),
    h(
      "footer",
      {},
      button("", "close", "", "Cancel", { autofocus: "" }),
      h("button", { id: "confirm-yes", type: "button" }),
    ),
  ),
  h(
    "dialog",
    { id: "viewer", "aria-labelledby": "viewer-title" },
    h("header", {}, h("h2.clip", { id: "viewer-title" }), button("", "close", "", "Close", { autofocus: "" })),
    h("div", { id: "viewer-body", "aria-live": "polite" }),
  ),
  h("p", { id: "toast", role: "status" }),
];

/** Answers controls by `data-action`, with their `data-value`. @param {Record<string, (value: string) => void>} on */
export function onActions(on) {
  document.addEventListener("click", (event) => {
    const control = event.target instanceof Element ? event.target.closest("[data-action]") : null;
    if (!(control instanceof HTMLElement) || control.ariaDisabled === "true") return;
    event.preventDefault();
    const { action = "", value = "" } = control.dataset;
    on[action]?.(value);
  });
}

export const HISTORY_OFF = { title: "History is off", detail: 'To keep it, add "history": {} to router.json.' };

/** Shows the page's content, or why there is none. @param {{title: string, detail: string} | null} notice */
export function showPage(notice = null) {
  byId("console").hidden = notice !== null;
  byId("notice").hidden = notice === null;
  byId("notice-title").textContent = notice?.title ?? "";
  byId("notice-detail").textContent = notice?.detail ?? "";
}

/** Builds the frame, and gives the API once someone is signed in. @param {keyof PAGES | null} current */
export async function enter(current) {
  const notice = [h("h2", { id: "notice-title" }), h("p.muted", { id: "notice-detail" })];
  document.body.prepend(header(current), signInForms(), h("main.panel", { id: "notice", hidden: "" }, ...notice));
  document.body.append(...dialogs());
  onActions({
    close: () => document.querySelectorAll("dialog").forEach((dialog) => dialog.close()),
    "sign-out": signOut,
  });

  const api = await signIn();
  if (!api.mayLook) [byId("to-usage"), ...document.querySelectorAll("[data-admin]")].forEach((part) => part.remove());
  byId("pages").hidden = false;
  byId("identity").textContent = api.account.user ?? (api.isGuest ? "guest" : "admin");
  byId("sign-out").hidden = api.account.authorization === null;
  return api;
}
