// A card for each regime.

import { fill, h } from "./dom.js";
import { link, regimeLink } from "./place.js";
import { rangeOf, spectrumChart } from "./spectrum.js";
import { chip, look, stateName } from "./states.js";
import { newcomers } from "./verdict.js";
import { count, frequencies, level, percent, plural, recordTime, typeset } from "./words.js";

const CARD_PIXELS = 220; // the least width and the gap in layout.css
const CARDS_ON_A_PHONE = 8; // which scroll sideways

export function firstSeen(scene, { debut, first_seen: time, first_segment: segment }) {
  if (debut) return [h("bdi", null, debut.stream), `, ${scene.scaleOf([]).at(debut.start)}`];
  return time ? recordTime(time) : `segment ${count(segment)}`;
}

export const peaks = (regime, channel) => (channel.peaks.length ? frequencies(channel.peaks, regime.unit) : "none");

export function regimeCurve(scene, regime, channel) {
  return { ...regime.channels[channel], look: look(regime.id), name: stateName(scene, regime.id) };
}

export function occupancy({ live, status }, regime) {
  return live ? plural(status.states[regime.id] ?? 0, "stream") : plural(status.holders[regime.id] ?? 0, "recording");
}

export function facts(rows) {
  return h(
    "dl.facts",
    null,
    rows.filter(Boolean).map(([name, value]) => [h("dt", null, name), h("dd", null, value)]),
  );
}

export function drawRegimes(scene) {
  const { regimes, choices } = scene;
  const channel = chooseChannel(scene);
  fill("regimes-note", regimes.length > 0 && "Median spectrum, shaded from the 10th to the 90th percentile");
  if (!regimes.length) {
    const promise =
      "None yet. Each regime will appear here with its spectrum, its peaks and its share of the fleet's time.";
    return fill("regime-cards", h("p.empty.awaited", null, scene.live ? promise : "None."));
  }
  const fresh = new Set(newcomers(scene).map((event) => event.regime));
  const rank = (regime) => (fresh.has(regime.id) ? 1e9 : 0) + (scene.status.states[regime.id] ?? 0) + regime.share;
  const ranked = [...regimes].sort((a, b) => rank(b) - rank(a));
  // One row on the live page, so that the streams stay in sight.
  const fitting = Math.floor(document.getElementById("regime-cards").clientWidth / CARD_PIXELS);
  const room = !scene.live ? Infinity : fitting < 3 ? CARDS_ON_A_PHONE : fitting;
  const shown = ranked.slice(0, choices.all ? Infinity : room).sort((a, b) => a.id - b.id);
  const range = rangeOf(regimes.flatMap(({ channels }) => [channels[channel].low, channels[channel].high]));
  const toggle = choices.all ? "Show the newest and busiest" : `Show all ${regimes.length}`;
  fill("regimes-more", regimes.length > room && h("a", { href: link({ all: choices.all ? null : 1 }) }, toggle));
  fill(
    "regime-cards",
    h(
      "ul.cards",
      null,
      shown.map((regime) => card(scene, regime, channel, range, fresh.has(regime.id))),
    ),
  );
}

/** The viewer's choice, or else the first channel. */
function chooseChannel({ regimes, choices }) {
  const names = regimes[0]?.channels.map((channel) => channel.name) ?? [];
  const chosen = Math.max(0, names.indexOf(choices.channel));
  fill(
    "channel",
    names.map((name) => h("option", { value: name }, name)),
  );
  document.getElementById("channel").selectedIndex = chosen;
  document.getElementById("channel-choice").hidden = names.length < 2;
  return chosen;
}

function card(scene, regime, channel, range, fresh) {
  const curve = regimeCurve(scene, regime, channel);
  return h(
    "li.card.panel",
    { "data-key": regime.id },
    h(
      "h3",
      null,
      h("a", { href: regimeLink(regime.id) }, chip(scene, regime.id)),
      fresh && h("span.new", null, "New"),
      h("span.note", null, occupancy(scene, regime)),
    ),
    spectrumChart(regime, [curve], range, { label: `Spectrum of ${curve.name}` }),
    facts([
      ["Peaks", peaks(regime, curve).replace("\u00a0cycles/sample", "")], // too long, and the axis says it
      ["Level", curve.level_db == null ? "no signal" : level(curve.level_db)],
      regime.difference && ["Differs", `${typeset(regime.difference)}, against ${stateName(scene, regime.nearest)}`],
      ["Share", percent(regime.share)],
      ["First seen", firstSeen(scene, regime)],
    ]),
  );
}
