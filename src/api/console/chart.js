// A bar chart over time. It is laid out in percentages, so it fits any width and its text keeps its size.

import { h, svg } from "./dom.js";
import { percent } from "./format.js";

/**
 * @typedef {object} Chart
 * @property {string} kind A class, for its colour.
 * @property {string} title
 * @property {string} summary What it shows, for everyone, and in its place for those who cannot see it.
 * @property {{at: string, value: number, limit?: number | null}[]} points
 * @property {number} stepSeconds
 * @property {(value: number) => string} write
 * @property {number[]} [halves] Round values for the middle of the scale, if not the decimal ones.
 */

/** The middle of a scale that reaches `most`. @param {number} most @param {number[]} halves */
function middleOf(most, halves) {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, most / 2)));
  const decimal = [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10].map((digit) => digit * power).filter(Number.isInteger);
  return [...halves, ...decimal].find((half) => half * 2 >= most) ?? most;
}

/** @param {string} at */
export const stepName = (at) =>
  new Date(at).toLocaleString([], { weekday: "short", hour: "2-digit", minute: "2-digit", hourCycle: "h23" });

/** Round times by the reader's clock. @param {Chart} chart */
function timeTicks({ points, stepSeconds }) {
  const isDays = points.length * stepSeconds > 2 * 86_400;
  return points.flatMap(({ at }, index) => {
    const time = new Date(at);
    const isRound = stepSeconds < 3600 ? time.getMinutes() % 15 === 0 : time.getHours() % (isDays ? 24 : 6) === 0;
    if (!isRound) return [];
    const x = percent(index / points.length);
    const label = isDays
      ? time.toLocaleDateString([], { weekday: "short" })
      : time.toLocaleTimeString([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
    return [
      svg("line.tick", { x1: x, x2: x, y1: "100%", y2: "104%" }),
      // A day is named from its start, where there is room.
      (!isDays || points.length - index >= 8) && svg(isDays ? "text.day" : "text", { x, y: "100%", dy: 18 }, label),
    ];
  });
}

/** A line in steps, broken where the limit is unknown. @param {Chart["points"]} points @param {number} top */
function limitLine(points, top) {
  const d = points.map(({ limit }, index) => {
    if (limit == null) return "";
    return `${points[index - 1]?.limit == null ? "M" : "L"}${index} ${top - limit}h1`;
  });
  const box = { viewBox: `0 0 ${points.length} ${top}`, preserveAspectRatio: "none" };
  return svg("svg.limit", box, svg("path", { d: d.join("") }));
}

/** @param {Chart} chart */
export function figureOf(chart) {
  const { kind, title, summary, points, write } = chart;
  const most = Math.max(0, ...points.flatMap(({ value, limit }) => [value, limit ?? 0]));
  const top = 2 * middleOf(most, chart.halves ?? []);
  const hasLimit = points.some(({ limit }) => limit != null);
  const scale = (most ? [0, 0.5, 1] : [0]).flatMap((part) => {
    const y = percent(1 - part);
    return [svg("line", { x2: "100%", y1: y, y2: y }), svg("text.scale", { x: -8, y, dy: 4 }, write(top * part))];
  });
  const bars = points.map(({ at, value, limit }, index) => {
    const place = { x: percent((index + 0.1) / points.length), width: percent(0.8 / points.length) };
    const share = value ? Math.max(0.015, value / top) : 0;
    return svg(
      "g",
      {},
      svg("title", {}, `${stepName(at)}: ${write(value)}${limit == null ? "" : ` of ${write(limit)}`}`),
      svg("rect.column", { ...place, height: "100%" }),
      svg("rect.value", { ...place, y: percent(1 - share), height: percent(share) }),
    );
  });
  const parts = [...scale, ...bars, hasLimit && limitLine(points, top), ...timeTicks(chart)];
  return h(
    `figure.panel.chart.${kind}`,
    {},
    h(
      "figcaption",
      {},
      h("h3", {}, title),
      hasLimit && h("span.legend.muted.small", {}, "capacity"),
      h("p.muted", {}, summary),
    ),
    svg("svg", { role: "img", "aria-label": `${title}. ${summary}` }, ...parts),
  );
}
