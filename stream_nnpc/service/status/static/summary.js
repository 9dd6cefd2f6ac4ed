// The top of the page: whose it is, the one thing to know, and the fleet in figures.

import { fill, h } from "./dom.js";
import { filterLink } from "./place.js";
import { chip, inOrder, isRegime, look, regimeOf, sign, stateName } from "./states.js";
import { age, count, moment, percent, plural } from "./words.js";

const NEWS_SECONDS = 900;
const MOST_IN_LEGEND = 12;

/** Events of the last quarter of an hour. */
function news(scene, test) {
  const recent = (event) => scene.status.now - event.at < NEWS_SECONDS;
  return scene.live ? scene.events.filter((event) => recent(event) && test(event)) : [];
}

/** The first model's regimes are no news. */
export const newcomers = (scene) => news(scene, (event) => event.type === "regime_appeared" && event.model > 1);

/** `lost` is set while the service does not answer, and `scene` is then the last that it gave, if any. */
export function drawSummary(scene, { lost, paused }) {
  const [tone, title, ...details] = lost ? lostVerdict(scene) : scene.live ? liveVerdict(scene) : reportVerdict(scene);
  const name = scene?.status.app_id ?? "stream-nnpc";
  document.title = `${title} · ${name}`;
  fill("announcement", title);
  fill("identity", h("h1", null, name), scene && h("p.note", null, origin(scene)), freshness(scene, lost, paused));
  const verdict = h(
    "div.verdict",
    null,
    h("span.sign", { "aria-hidden": "true" }, { good: "✓", calm: "i" }[tone] ?? "!"),
    h("div", null, h("p.title", null, title), h("p.note", null, details.filter(Boolean).join(" "))),
  );
  fill(
    "summary",
    h("div.panel", { class: tone }, h("div.top", null, verdict, scene && figures(scene)), scene && fleet(scene)),
  );
  if (scene) fill("holdings", holdings(scene));
}

function lostVerdict(scene) {
  return [
    "bad",
    "The service does not answer",
    scene && `This is how it stood at ${moment(scene.status.now)}.`,
    "Trying again.",
  ];
}

function liveVerdict(scene) {
  const { problem, streams, states, model, segments } = scene.status;
  if (problem) return ["bad", "Not labelling", `${problem[0].toUpperCase()}${problem.slice(1)}`];
  if (!streams) return waitingVerdict(scene.status);
  const troubles = [
    ["novel", "is novel", "are novel"],
    ["no_signal", "has no signal", "have no signal"],
    ["silent", "is silent", "are silent"],
  ]
    .filter(([state]) => states[state])
    .map(([state, one, many]) => plural(states[state], `stream ${one}`, `streams ${many}`));
  const appeared = newcomers(scene)[0];
  const lately = appeared && arrival(scene, appeared);
  if (troubles.length) {
    const [first, ...others] = troubles;
    const meaning = states.novel && "Novel means unlike every regime learned so far.";
    return [states.novel ? "bad" : "wary", first, ...others.map((text) => `${text}.`), lately, meaning];
  }
  if (model == null) {
    const progress = `${plural(segments, "segment")} measured so far.`;
    return [
      "calm",
      "Learning the first regimes",
      progress,
      "Regimes appear by themselves once there are enough to compare.",
    ];
  }
  // Steady novelty soon becomes a regime. Until someone has named it, that is no reason for a green tick.
  const unnamed = newcomers(scene).filter(({ regime }) => states[regime] && !regimeOf(scene, regime)?.name);
  if (unnamed.length) {
    const inThem = unnamed.reduce((sum, { regime }) => sum + states[regime], 0);
    const where = unnamed.length === 1 ? "a new regime" : "new regimes";
    const advice = "Name a regime once you know what it is.";
    return ["wary", `${plural(inThem, "stream is", "streams are")} in ${where}`, arrival(scene, unnamed[0]), advice];
  }
  const known = streams - (states.learning ?? 0);
  const which =
    known < streams ? `${count(known)} of ${count(streams)} streams are` : `All ${count(streams)} streams are`;
  const novel = news(scene, (event) => event.status === "novel")[0];
  return [
    "good",
    streams === 1 && known ? "The stream is in a known regime" : `${which} in known regimes`,
    lately,
    novel
      ? `The last novelty began ${age(scene.status.now - novel.at)} ago.`
      : `No novelty in the last ${age(Math.min(NEWS_SECONDS, scene.status.now - scene.status.started))}.`,
  ];
}

const arrival = (scene, { regime, at }) => `${stateName(scene, regime)} appeared ${age(scene.status.now - at)} ago.`;

function waitingVerdict({ streams_held: held, segment_length: length, partitions, partition_count: all, rejected }) {
  if (held) {
    const wait = `${plural(held, "stream has", "streams have")} sent samples. A stream's first label takes ${count(length)}.`;
    return ["calm", "Waiting for the first segment", wait];
  }
  if (rejected)
    return [
      "wary",
      "No usable messages yet",
      `${plural(rejected, "message was", "messages were")} rejected: see the rejected topic for why.`,
    ];
  if (all && partitions?.length === 0) return ["calm", "Standing by", "Other replicas hold every partition."];
  return ["calm", "Waiting for samples", "Streams appear here as their messages arrive."];
}

function reportVerdict({ status, regimes }) {
  const { streams, unlabelled, states, segments } = status;
  const short =
    unlabelled.length > 0 && `${plural(unlabelled.length, "recording is", "recordings are")} shorter than one segment.`;
  if (!regimes.length) {
    return [
      "wary",
      "No regimes were found",
      "Too few segments have a signal: give more data, or a shorter --segment-length.",
      short,
    ];
  }
  return [
    "calm",
    `${plural(regimes.length, "regime")} in ${plural(streams, "recording")}`,
    states.novel &&
      `${percent(states.novel / segments)} of segments were novel: new at the time, or spanning a change.`,
    states.learning &&
      `${percent(states.learning / segments)} came before the first model; replay --final labels those too.`,
    short,
  ];
}

function origin({ live, status }) {
  if (!live) return "stream-nnpc report";
  const { source, partitions, partition_count: all } = status;
  const part = partitions && all > partitions.length && `this replica only: ${partitions.length} of ${all} partitions`;
  return [source, part].filter(Boolean).join(" · ");
}

function freshness(scene, lost, paused) {
  if (scene && !scene.live) return null;
  if (lost) return h("p.freshness.bad", null, "No answer");
  return h(
    "p.freshness",
    { class: paused ? "wary" : "good" },
    `${paused ? "Paused at" : "Live"} ${moment(scene.status.now)}`,
  );
}

function figures({ live, status, regimes }) {
  const { lag, model, model_time: learned, rate, segment_length: length } = status;
  const rows = [
    [live ? "Streams" : "Recordings", count(status.streams)],
    ["Regimes", model == null ? "–" : regimes.length],
  ];
  if (live) {
    rows.push(["Lag", lag == null ? "–" : count(lag), lag != null && (lag === 1 ? "message" : "messages")]);
    rows.push([
      "Model age",
      model == null || learned == null ? "–" : age(status.now - learned),
      model != null && `v${model}`,
    ]);
    if (status.rejected) rows.push(["Rejected", count(status.rejected)]);
  } else {
    rows.push(["Segments", count(status.segments)], ["Segment", count(length), "samples"]);
    if (rate) rows.push(["Rate", count(Number(rate.toPrecision(5))), "Hz"]);
  }
  const item = ([name, value, note]) =>
    h("div", null, h("dt", null, name), h("dd", null, value, note && [" ", h("small", null, note)]));
  return h("dl.figures", null, rows.map(item));
}

function fleet(scene) {
  const { states, segments } = scene.status;
  const order = inOrder(Object.keys(states));
  if (!order.length) return null;
  const amount = (state) => (scene.live ? count(states[state]) : percent(states[state] / segments));
  const largest = order
    .filter(isRegime)
    .sort((a, b) => states[b] - states[a])
    .slice(0, MOST_IN_LEGEND);
  const listed = order.filter((state) => !isRegime(state) || largest.includes(state));
  const part = (state) =>
    h(
      "span.run.mark",
      {
        class: look(state),
        style: `flex-grow:${states[state]}`,
        title: `${stateName(scene, state)}: ${amount(state)}`,
      },
      h("b", null, sign(state)),
    );
  const entry = (state) => {
    const chosen = scene.choices.state === state;
    const attributes = {
      href: filterLink(chosen ? null : state),
      "aria-current": chosen && "true",
      "data-key": state,
      "data-reveal": "streams",
    };
    return h("a", attributes, chip(scene, state), " ", h("strong", null, amount(state)));
  };
  const others = order.length - listed.length;
  return [
    h("div.fleet", { "aria-hidden": "true" }, order.map(part)),
    h(
      "nav.legend",
      { "aria-label": "Filter the streams" },
      listed.map(entry),
      others > 0 && h("span.note", null, `and ${others} more`),
    ),
  ];
}

function holdings({ live, status, events }) {
  const { replica, partitions, partition_count: all, learner, unlabelled } = status;
  const segments = `Segments of ${count(status.segment_length)} samples, one every ${count(status.hop)}.`;
  if (!live) {
    const unlisted = (events[0]?.id ?? -1) + 1 - events.length;
    return [
      segments,
      unlisted > 0 &&
        ` ${plural(unlisted, "earlier event is", "earlier events are")} not listed: replay --events writes them all.`,
      unlabelled.length > 0 && ` Too short to label: ${unlabelled.join(", ")}.`,
    ];
  }
  const whose = replica ? `This replica, ${replica},` : "This replica";
  const held =
    partitions &&
    `${whose} holds ${partitions.length}${all ? ` of ${all}` : ""} partitions${partitions.length ? `: ${partitions.join(", ")}` : ""}.`;
  const role = partitions && learner != null && (learner ? "It learns the model." : "It does not learn the model.");
  return [
    [held, role, `Up for ${age(status.now - status.started)}.`, segments].filter(Boolean).join(" "),
    " ",
    h("a", { href: "metrics" }, "Metrics"),
  ];
}
