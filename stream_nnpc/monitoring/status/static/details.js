// The dialog that shows one stream or one regime.

import { fill, h } from "./dom.js";
import { filterLink } from "./place.js";
import { facts, firstSeen, occupancy, peaks, regimeCurve } from "./regimes.js";
import { rangeOf, spectrumChart } from "./spectrum.js";
import { chip, chipLink, isRegime, regimeOf, stateName } from "./states.js";
import { sharesOf } from "./streams.js";
import { ruler, runsOf, timeline } from "./timeline.js";
import { wearDetail } from "./wear.js";
import { age, count, difference, frequencies, level, percent, recordTime, typeset } from "./words.js";

const LONGEST_HISTORY = 50;

export function drawDetail(scene) {
  const { stream, regime } = scene.choices;
  const dialog = document.querySelector("dialog");
  if (stream == null && regime == null) return dialog.close();
  fill("detail", stream == null ? regimeDetail(scene, regime) : streamDetail(scene, stream));
  if (!dialog.open) dialog.showModal();
}

const title = (...content) => h("h2", { id: "detail-title" }, content);

function streamDetail(scene, name) {
  const stream = scene.detail;
  if (!stream) {
    const why = scene.live ? "It may be on another replica, or have expired, or not yet have filled a segment." : "";
    return [title(h("bdi", null, name)), h("p.empty", null, `There is no such stream here. ${why}`)];
  }
  const { label, state } = stream;
  const scale = scene.scaleOf([stream]);
  const shares = () =>
    sharesOf(stream.counts).map(([each, share]) =>
      h("span.pair", null, chipLink(scene, each), h("strong", null, share)),
    );
  return [
    title(h("bdi", null, name)),
    h(
      "p.lead",
      null,
      scene.live
        ? h("span.pair", null, chipLink(scene, state), ` for ${age(scene.status.now - stream.since)}`)
        : shares(),
    ),
    timeline(scene, stream, scale),
    ruler(scale),
    h("h3", null, scene.live ? "Latest spectrum" : "Last spectrum"),
    h(
      "div",
      null,
      stream.spectrum
        ? comparison(scene, stream)
        : h("p.empty", null, label ? "None: the segment is flat or mostly missing." : "None yet."),
    ),
    h("div", null, wearDetail(scene, stream.wear)),
    h(
      "div.columns",
      null,
      h(
        "div",
        null,
        h("h3", null, scene.live ? "Latest label" : "Last label"),
        label ? labelFacts(scene, stream) : h("p.note", null, "None since this replica took the stream over."),
      ),
      h("div", null, h("h3", null, "History"), pastRuns(scene, stream, scale)),
    ),
  ];
}

function labelFacts(scene, { label, seen }) {
  return facts([
    ["Verdict", chip(scene, label.regime ?? label.status)],
    label.confidence != null && ["Confidence", label.confidence.toFixed(2)],
    label.distance != null && ["Distance", label.distance.toFixed(3)],
    label.deviation != null && ["Deviation", level(label.deviation)],
    ["Samples", `${count(label.start)} to ${count(label.end)}`],
    label.time && ["Sensor time", recordTime(label.time)],
    scene.live && ["Labelled", `${age(scene.status.now - seen)} ago`],
  ]);
}

function pastRuns(scene, stream, scale) {
  const runs = runsOf(scene, stream);
  const listed = (scene.live ? runs.reverse() : runs).slice(0, LONGEST_HISTORY);
  const line = ({ state, start, end }) =>
    h(
      "li",
      null,
      chip(scene, state),
      h("span.note", null, scale.at(start)),
      h("span.note", null, scale.length(end - start)),
    );
  const more = runs.length > listed.length && h("li.note", null, `and ${count(runs.length - listed.length)} more`);
  return h("ol.history", { tabindex: 0, "aria-label": "History" }, listed.map(line), more);
}

/** The stream's spectrum against its regime's, or against the last that it was in. */
function comparison(scene, { spectrum, runs, state }) {
  const regime = runs.map(([, each]) => isRegime(each) && regimeOf(scene, each)).findLast(Boolean);
  const chart = (decibels, channel) => {
    const curves = [
      regime && regimeCurve(scene, regime, channel),
      { decibels, look: "own", name: "This stream" },
    ].filter(Boolean);
    const name = scene.regimes[0]?.channels[channel].name ?? channel;
    return figureOf(
      spectrum,
      curves,
      spectrum.decibels.length > 1 && name,
      regime && departure(spectrum, decibels, curves[0]),
    );
  };
  const reference =
    regime &&
    key(regimeCurve(scene, regime, 0).look, [
      h("bdi", null, stateName(scene, regime.id)),
      !isRegime(state) && ", its last regime",
    ]);
  return [
    h("p.keys", null, key("own", "This stream"), reference),
    h("div.figures-of-spectra", null, spectrum.decibels.map(chart)),
  ];
}

/** Where a spectrum lies furthest above and below a regime's spread. */
function departure(axis, decibels, { low, high, decibels: median }) {
  // Valleys hold mostly leakage, so their depth says little.
  const floor = Math.max(...median.filter((value) => value != null)) - 25;
  const worst = (outside) => {
    const excess = decibels.map((value, bin) => (value == null || low[bin] == null ? 0 : outside(value, bin)));
    const bin = excess.indexOf(Math.max(...excess));
    return (
      excess[bin] >= 3 &&
      `${difference(decibels[bin] - median[bin])} at ${frequencies([axis.frequencies[bin]], axis.unit)}`
    );
  };
  const found = [
    worst((value, bin) => value - Math.max(high[bin], floor)),
    worst((value, bin) => low[bin] - Math.max(value, floor)),
  ];
  return found.some(Boolean)
    ? `Against the regime: ${found.filter(Boolean).join(", and ")}.`
    : "Close to the regime's spread.";
}

function regimeDetail(scene, id) {
  const regime = isRegime(id) && regimeOf(scene, id);
  if (!regime)
    return [title(`Regime ${id}`), h("p.empty", null, "The model has no such regime. It may have been retired.")];
  const { band, channels } = regime;
  const naming = namingCommand(scene, regime);
  const nearest = regime.nearest != null && regimeOf(scene, regime.nearest);
  const chart = (channel, index) => {
    const rival = nearest && {
      decibels: nearest.channels[index].decibels,
      look: "rival",
      name: stateName(scene, nearest.id),
    };
    const caption = channel.level_db != null && `Level ${level(channel.level_db)}. Peaks: ${peaks(regime, channel)}.`;
    const curves = [regimeCurve(scene, regime, index), rival].filter(Boolean);
    return figureOf(
      regime,
      curves,
      channels.length > 1 && channel.name,
      caption,
      band?.channel === channel.name && !band.envelope && band,
    );
  };
  return [
    title(chip(scene, regime.id)),
    h(
      "p.lead",
      null,
      band && h("span", null, `${typeset(regime.difference)}, against its nearest: `, chipLink(scene, nearest.id)),
    ),
    h(
      "p.keys",
      null,
      key(regimeCurve(scene, regime, 0).look, "Median, and 10th to 90th percentile"),
      nearest && key("rival", "Nearest regime"),
    ),
    h("div.figures-of-spectra", null, channels.map(chart)),
    facts([
      [
        scene.live ? "Now" : "Found in",
        h("a", { href: filterLink(regime.id), "data-reveal": "streams" }, occupancy(scene, regime)),
      ],
      ["Share", `${percent(regime.share)} of all segments`],
      ["First seen", firstSeen(scene, regime)],
      regime.last_seen && ["Last seen", `about ${recordTime(regime.last_seen)}`],
      scene.ids?.[regime.id] && ["Made of", `regimes ${scene.ids[regime.id].join(", ")}, which share this name`],
      naming && ["To name it", h("code", null, naming)],
    ]),
  ];
}

/** The demo has neither an app nor a model file, so its regimes cannot be named. */
function namingCommand({ live, status, ids }, { id }) {
  if (live && !status.partitions) return null;
  const app = `--bootstrap-servers HOSTS --app-id ${status.app_id}${status.kind ? ` --kind ${status.kind}` : ""}`;
  const names = (ids?.[id] ?? [id]).map((each) => `--name ${each}="NAME"`).join(" ");
  return `stream-nnpc regimes ${live ? app : "--model FILE"} ${names}`;
}

const key = (look, text) => h("span", null, h("i.key", { class: look }), text);

function figureOf(axis, curves, channel, caption, band) {
  const range = rangeOf(curves.flatMap((curve) => [curve.decibels, curve.low ?? [], curve.high ?? []]));
  const label = `Spectrum of ${curves.map((curve) => curve.name).join(" and ")}`;
  return h(
    "figure",
    null,
    spectrumChart(axis, curves, range, { label, band, large: true }),
    h("figcaption", null, channel !== false && h("strong", null, "Channel ", h("bdi", null, channel), ". "), caption),
  );
}
