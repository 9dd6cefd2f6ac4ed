// Draws spectra on a logarithmic frequency axis. The curves stretch with their box and the labels are HTML, so nothing
// is redrawn on resizing.

import { h } from "./dom.js";
import { figure, frequencies, level, ticks } from "./words.js";

const DEEPEST_DB = 90;

/** One range in dB for several curves, so that their levels can be compared by eye. */
export function rangeOf(curves) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of curves.flat()) if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  if (low > high) return [-10, 10];
  const margin = Math.max(1.5, (10 - (high - low)) / 2);
  return [Math.max(low, high - DEEPEST_DB) - margin, high + margin];
}

/**
 * `axis` has `frequencies` and `unit`. Each curve has `decibels`, a `look`, perhaps a spread from `low` to `high`,
 * and, if pointing at the chart should read out its value, a `name`. `band` is a range of frequencies to shade.
 */
export function spectrumChart(axis, curves, range, { label, band, large, mostTicks = large ? 9 : 4 }) {
  const [bottom, top] = [axis.frequencies[0], axis.frequencies.at(-1)];
  const x = (frequency) => Math.min(100, (100 * Math.log(Math.max(1, frequency / bottom))) / Math.log(top / bottom));
  const y = (value) => Math.min(100, (100 * (range[1] - value)) / (range[1] - range[0]));
  const point = (values) => (bin) => `${x(axis.frequencies[bin]).toFixed(2)} ${y(values[bin]).toFixed(2)}`;
  const line = (values) => stretches(values).map((bins) => `M${bins.map(point(values)).join("L")}`);
  const area = ({ low, high }) =>
    stretches(low).map((bins) => `M${[...bins.map(point(high)), ...bins.map(point(low)).reverse()].join("L")}Z`);

  const across = logTicks(bottom, top, mostTicks);
  const up = ticks(...range, large ? 6 : 4.5);
  // A short unit goes with the last figure, and a long one on a line of its own.
  const apart = axis.unit !== "Hz";
  const mark = (f) =>
    h(
      "span.x",
      { style: `left:${x(f)}%`, class: x(f) > 90 && "last" },
      !apart && f === across.at(-1) ? frequencies([f], "Hz") : f >= 1000 ? `${figure(f / 1000)}k` : figure(f),
    );
  return h(
    "div.chart",
    { class: large && "large", role: "img", "aria-label": label },
    h(
      "div.plot",
      null,
      h(
        "svg",
        { viewBox: "0 0 100 100", preserveAspectRatio: "none" },
        band && h("path.band", { d: `M${x(band.low)} 0V100H${x(band.high)}V0Z` }),
        h("path.grid", { d: [...up.map((v) => `M0 ${y(v)}H100`), ...across.map((f) => `M${x(f)} 0V100`)].join("") }),
        curves.map((curve) => curve.low && h("path.spread", { class: curve.look, d: area(curve).join("") })),
        curves.map((curve) => h("path.curve", { class: curve.look, d: line(curve.decibels).join("") })),
      ),
      up.map((value) => h("span.y", { style: `top:${y(value)}%` }, figure(value))),
      across.map(mark),
      h("span.unit.up", null, "dB"),
      apart && h("span.unit.across", null, axis.unit),
      curves.every((curve) => !stretches(curve.decibels).length) && h("span.nothing", null, "No signal"),
      large && readouts(axis, curves, x),
    ),
  );
}

/** Round values from `low` to `high` on a logarithmic axis, at most `most` of them. */
function logTicks(low, high, most) {
  const first = Math.floor(Math.log10(low));
  const decades = Array.from({ length: Math.ceil(Math.log10(high)) - first + 1 }, (_, index) => 10 ** (first + index));
  const choices = [[1, 2, 5], [1, 3], [1]].map((steps) =>
    decades.flatMap((decade) => steps.map((step) => step * decade)).filter((value) => low <= value && value <= high),
  );
  return choices.find((values) => values.length <= most) ?? choices.at(-1).filter((_, index) => index % 2);
}

/** Lists of consecutive bins that have a value. */
function stretches(values) {
  const found = [];
  values.forEach((value, bin) => {
    if (value == null) return;
    if (values[bin - 1] == null) found.push([]);
    found.at(-1).push(bin);
  });
  return found;
}

function readouts(axis, curves, x) {
  const text = (frequency, bin) => {
    const known = curves.filter((curve) => curve.decibels[bin] != null);
    const values = known.map((curve) => `${curve.name} ${level(curve.decibels[bin])}`);
    return [frequencies([frequency], axis.unit), ...values].join(" · ");
  };
  const places = axis.frequencies.map(x);
  const width = (bin) => ((places[bin + 1] ?? places[bin]) - (places[bin - 1] ?? places[bin])) / 2;
  return h(
    "div.readouts",
    null,
    axis.frequencies.map((frequency, bin) => h("i", { "data-text": text(frequency, bin), style: `flex:${width(bin)}` })),
  );
}
