// How numbers, times and loads are written.

import { routerNow } from "./api.js";
import { h } from "./dom.js";

/** @param {number} number */
export const count = (number) => number.toLocaleString("en");

/** @param {number} number @param {string} noun */
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** A share of 1, as an SVG length. @param {number} share */
export const percent = (share) => `${(Number.isFinite(share) ? share * 100 : 0).toFixed(3)}%`;

/** As in "12 ms", "4.1 s" or "3 min 7 s". A number stays on one line with its unit. @param {number} ms */
export function duration(ms) {
  const unit = (/** @type {number} */ number, /** @type {string} */ name) => `${count(number)}\u00a0${name}`;
  const [seconds, minutes] = [Math.round(ms / 1000), Math.round(ms / 60_000)];
  if (ms <= 0) return unit(0, "s");
  if (ms < 999.5) return unit(ms < 1 ? Math.ceil(ms * 10) / 10 : Math.round(ms), "ms");
  if (seconds < 60) return unit(ms < 10_000 ? Math.round(ms / 100) / 10 : seconds, "s");
  const [parts, large, small] = seconds < 3600 ? [seconds, "min", "s"] : [minutes, "h", "min"];
  return unit(Math.floor(parts / 60), large) + (parts % 60 ? ` ${unit(parts % 60, small)}` : "");
}

/** By the reader's clock, with the day unless it is today. @param {string} time */
export function moment(time) {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date(routerNow()).toDateString();
  const day = isToday ? "" : `${date.toLocaleDateString([], { month: "short", day: "numeric" })}, `;
  const clock = date.toLocaleTimeString([], { hourCycle: "h23" });
  return h("time", { datetime: time, title: date.toLocaleString() }, day + clock);
}

/** For a sentence. @param {string} browser */
export function browserName(browser) {
  const known = ["Chrome", "Chromium", "Edge", "Firefox", "Opera", "Safari", "WebKit"];
  const plain = browser.toLowerCase().replace(/^(microsoft|ms)edge$/, "edge");
  return known.find((name) => name.toLowerCase() === plain) ?? browser;
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {{browser: string | null, version: string | null}} request */
export const browserOf = ({ browser, version }) => [browser, version].filter(Boolean).join(" ") || "unknown";

/** @param {string} time RFC 3339. */
export const secondsSince = (time) => Math.max(0, Math.floor((routerNow() - Date.parse(time)) / 1000));

/** The two largest units of the time since then, as in "3m 07s". @param {string} time */
export function elapsed(time) {
  const seconds = secondsSince(time);
  const [minutes, hours] = [Math.floor(seconds / 60), Math.floor(seconds / 3600)];
  const pad = (/** @type {number} */ part) => String(part % 60).padStart(2, "0");
  if (hours >= 24) return `${Math.floor(hours / 24)}d ${hours % 24}h`;
  if (hours) return `${hours}h ${pad(minutes)}m`;
  return minutes ? `${minutes}m ${pad(seconds)}s` : `${seconds}s`;
}

/** @param {string} time */
export const age = (time) => h("time", { datetime: time, title: new Date(time).toLocaleString() }, elapsed(time));

/** A bar, and "used / limit" beside it. @param {number} used @param {number | null} limit */
export function load(used, limit) {
  const full = limit !== null && used >= limit;
  return h(
    `span.load.${full ? "full" : ""}`,
    {},
    limit === null ? h("span", {}) : h("progress", { value: used, max: limit, "aria-hidden": "true" }),
    h("span", {}, count(used), h("span.muted", {}, ` / ${limit === null ? "∞" : count(limit)}`)),
  );
}
