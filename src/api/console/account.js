// Signing in and out. Credentials stay in this tab's sessionStorage; there is no cookie for another site to ride on.

import { Api, isRefusal, routerUrl } from "./api.js";
import { byId, typedById } from "./dom.js";
import { messageOf } from "./format.js";

/** @import { Account } from "./api.js" */

/** Routers under different paths of one origin must not get each other's credentials. */
const STORAGE_KEY = `gridlane:${routerUrl("ui/").pathname}`;
/** @type {Account} */
const NO_CREDENTIALS = { user: null, authorization: null };

/** Headers and btoa take one character for each byte. @param {string} text */
const utf8 = (text) => String.fromCharCode(...new TextEncoder().encode(text));

/** @param {string} id */
const valueOf = (id) => typedById(id, HTMLInputElement).value;

/** @type {{id: string, refused: string, read: () => Account}[]} */
const FORMS = [
  {
    id: "user-form",
    refused: "That user name and password were not accepted.",
    read() {
      const user = valueOf("user-name").trim();
      return { user, authorization: `Basic ${btoa(utf8(`${user}:${valueOf("password")}`))}` };
    },
  },
  {
    id: "admin-form",
    refused: "That token was not accepted.",
    read: () => ({ user: null, authorization: `Bearer ${utf8(valueOf("token").trim())}` }),
  },
];

/** @param {Account} account */
const remember = (account) => sessionStorage.setItem(STORAGE_KEY, JSON.stringify(account));

/** @param {string} notice @returns {Promise<Api>} */
function ask(notice) {
  const error = byId("sign-in-error");
  error.textContent = notice;
  byId("sign-in").hidden = false;
  byId("user-name").focus();
  return new Promise((resolve) => {
    for (const { id, refused, read } of FORMS) {
      byId(id).addEventListener("submit", async (event) => {
        event.preventDefault();
        const api = new Api(read());
        try {
          await api.verify();
        } catch (failure) {
          error.textContent = isRefusal(failure) ? refused : messageOf(failure);
          return;
        }
        remember(api.account);
        byId("sign-in").remove();
        resolve(api);
      });
    }
  });
}

/** Gives the API for the stored account, or for none where the router needs none, or else asks. */
export async function signIn() {
  const stored = sessionStorage.getItem(STORAGE_KEY);
  const api = new Api(stored ? JSON.parse(stored) : NO_CREDENTIALS);
  try {
    await api.verify();
    if (stored) remember(api.account);
    return api;
  } catch (error) {
    // A router in trouble is no reason to forget who was signed in: the console shows it as stale.
    if (!isRefusal(error)) return stored ? api : ask(messageOf(error));
    sessionStorage.removeItem(STORAGE_KEY);
    return ask(stored ? "Your credentials no longer work. Sign in again." : "");
  }
}

/** Loads the page afresh, so that nothing of this account is left for the next. */
export function signOut() {
  sessionStorage.removeItem(STORAGE_KEY);
  history.replaceState(null, "", location.pathname);
  location.reload();
}
