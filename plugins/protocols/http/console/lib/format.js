// Numbers, times and other people's text, as they are shown.

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const TENTHS = new Intl.NumberFormat("en", { maximumFractionDigits: 1 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });
const SIZE_UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
/** Controls but for tab and line feed, and the marks that hide or that reorder their neighbours. */
const UNSEEN = /(?![\t\n])[\p{Cc}\p{Bidi_Control}\u200b\ufeff]/gu;

/** @param {number | undefined} value A count or a rate, if it is known. */
export function figure(value) {
  return value === undefined ? "–" : (value < 10 ? TENTHS : WHOLE).format(value);
}

/** @param {number} value */
export function compact(value) {
  return COMPACT.format(value);
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function plural(count, noun) {
  return `${figure(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** @param {number} bytes */
export function size(bytes) {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), SIZE_UNITS.length - 1);
  return `${figure(bytes / 1024 ** power)} ${SIZE_UNITS[power]}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  const whole = Math.max(Math.floor(seconds), 0);
  const [minutes, hours, days] = [Math.floor(whole / 60), Math.floor(whole / 3600), Math.floor(whole / 86400)];
  if (days) return `${days}d ${hours % 24}h`;
  if (hours) return `${hours}h ${minutes % 60}m`;
  return minutes ? `${minutes}m` : `${whole}s`;
}

/** @param {number} time Milliseconds since 1970. */
export function clock(time) {
  return new Date(time).toLocaleTimeString("en-GB");
}

/** @param {number} time Milliseconds since 1970. It is shown in the browser's time zone. */
export function dateAndTime(time) {
  return new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });
}

/**
 * The text with its invisible characters spelled out, so that one name cannot pose as another.
 * @param {string} text
 */
export function visible(text) {
  return text.replace(UNSEEN, (character) => `\\u{${character.charCodeAt(0).toString(16)}}`);
}

/** @param {unknown} value A setting or a header. */
export function plain(value) {
  return visible(typeof value === "string" ? value : JSON.stringify(value));
}

/**
 * A line for each setting that has a value, under its key in the YAML file.
 * @type {(settings: object, prefix?: string) => string[]}
 */
export function settingPairs(settings, prefix = "") {
  return Object.entries(settings).flatMap(([key, value]) => {
    if (value?.constructor === Object) return settingPairs(value, `${prefix}${key}.`);
    const written = [value ?? []].flat().join(", ");
    return written ? `${prefix}${key}: ${written}` : [];
  });
}

/** @param {unknown} error */
export function cause(error) {
  return visible(error instanceof Error ? error.message : String(error));
}
