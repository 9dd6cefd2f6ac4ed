// Numbers and times as an engineer reads them.

export const count = (number) => number.toLocaleString("en-US");
export const plural = (number, one, many = `${one}s`) => `${count(number)} ${number === 1 ? one : many}`;
export const figure = (number, digits = 3) => String(Number(number.toPrecision(digits))).replace("-", "−");
export const level = (decibels) => `${decibels.toFixed(1).replace("-", "−")} dB`;
export const difference = (decibels) => `${level(Math.abs(decibels))} ${decibels < 0 ? "below" : "above"}`;

/** The server's words for a difference, with a true minus sign, and each number on the line of its unit. */
export const typeset = (words) => words.replace(/(^| )-(?=\d)/g, "$1−").replace(/ (?=dB|Hz)/g, "\u00a0");

export function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  if (share < 1 && share > 0.995) return ">99%";
  return `${figure(100 * share, share < 0.01 ? 1 : 2)}%`;
}

/** Frequencies that share a unit: "450, 1200 Hz". */
export function frequencies(values, unit, separator = ", ") {
  const kilo = unit === "Hz" && (Math.min(...values) >= 1000 || Math.max(...values) >= 10000);
  return `${values.map((value) => figure(kilo ? value / 1000 : value)).join(separator)}\u00a0${kilo ? "kHz" : unit}`;
}

export function duration(seconds) {
  if (seconds > 0 && seconds < 0.9995) return `${figure(seconds * 1000)}\u00a0ms`;
  const units = [
    [172800, 86400, "days"],
    [7200, 3600, "h"],
    [120, 60, "min"],
    [-Infinity, 1, "s"],
  ];
  const [, size, name] = units.find(([from]) => seconds >= from);
  const amount = Math.max(0, seconds) / size;
  return `${amount < 10 ? figure(amount, 2) : Math.floor(amount)}\u00a0${name}`;
}

/** A duration that keeps growing, so fractions of a second would only flicker. */
export const age = (seconds) => duration(Math.floor(Math.max(0, seconds)));

/** Epoch seconds in the viewer's time zone, with the date unless it is today's. */
export function moment(seconds) {
  const date = new Date(seconds * 1000);
  const time = date.toLocaleTimeString("en-GB");
  return date.toDateString() === new Date().toDateString() ? time : `${date.toLocaleDateString("sv-SE")} ${time}`;
}

/** A clock that has no date counts from 1970, and is shown as its reading. */
export const recordTime = (iso) => (iso.startsWith("1970") ? offset : moment)(Date.parse(iso) / 1000);

/** Seconds from the start of a recording: "2.5 s", "4:05", "1:02:03". */
export function offset(seconds, long = seconds >= 120) {
  if (!long) return `${Number(seconds.toFixed(seconds < 1 ? 4 : 2))}\u00a0s`;
  const whole = Math.round(seconds);
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const two = (number) => String(number).padStart(2, "0");
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
}

export const CLOCK_STEPS = [
  2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800,
];

/** Round values from `low` to `high`, at most about `most` of them. */
export function ticks(low, high, most, steps = []) {
  const least = (high - low) / most;
  const decade = 10 ** Math.floor(Math.log10(least));
  const step =
    (least > 1 && steps.find((size) => size >= least)) || decade * [1, 2, 5, 10].find((k) => k * decade >= least);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step);
}
