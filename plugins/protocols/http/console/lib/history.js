// The last hour of some figures. It begins with what the broker has kept, and goes on with the page's own readings.

import { getHistory, Refusal, refused } from "./api.js";
import { INTERVAL_MS } from "./poller.js";

/** @import { Past, Totals } from "./api.js" */

export const KEPT_MS = 60 * 60_000;
/** Readings this close would give a jumpy rate. */
const SHORTEST_MS = INTERVAL_MS / 2;
/** Readings this far apart say nothing about the time between them. */
const LONGEST_MS = INTERVAL_MS * 5;

/** @typedef {Record<string, number | undefined>} Figures */
/** @typedef {{ time: number, figures: Figures }} Point */

export class History {
  #queue;
  /** @type {{ time: number, totals: Totals } | undefined} */
  #last;
  /** @type {Point[]} */
  points = [];

  /** @param {string} [queue] Without one, it is the virtual host's. */
  constructor(queue) {
    this.#queue = queue;
  }

  /**
   * @param {{ totals: Totals, ready: number, unacked: number, delayed: number }} reading
   * @param {AbortSignal} signal
   */
  async record({ totals, ready, unacked, delayed }, signal) {
    const [last, time] = [this.#last, Date.now()];
    const elapsed = time - (last?.time ?? 0);
    const growth = mapValues(totals, (total, name) => total - (last?.totals[name] ?? 0));
    // A total falls when the broker restarts.
    if (elapsed < 0 || elapsed > LONGEST_MS || Object.values(growth).some((count) => count < 0)) {
      const past = await getHistory(this.#queue, signal).catch(refused);
      this.points = past instanceof Refusal ? [{ time, figures: {} }] : toPoints(past, time);
      this.#last = { time, totals };
    } else if (elapsed >= SHORTEST_MS) {
      this.points.push({ time, figures: rates(growth, elapsed) });
      while (time - this.points[1].time > KEPT_MS) this.points.shift();
      this.#last = { time, totals };
    }
    Object.assign(this.points[this.points.length - 1].figures, { ready, unacked, delayed });
  }
}

/** @type {(past: Past, now: number) => Point[]} */
function toPoints({ since_ms, intervals }, now) {
  const [first, started] = [intervals[0], now - intervals[intervals.length - 1].end_ms];
  const idle = mapValues(first.counts, () => 0);
  // The depth before the first interval is known only if nothing happened in it.
  let depth = Object.values(first.counts).some(Boolean) ? null : first.depth;
  let reached = since_ms;
  /** @type {Point[]} */
  const points = [];
  for (const interval of intervals) {
    const { start_ms, end_ms, counts } = interval;
    // The broker records nothing while no message moves.
    const lull = start_ms - reached > SHORTEST_MS ? [reached, start_ms] : [];
    points.push(...lull.map((time) => ({ time: started + time, figures: { ...idle, ...depth } })));
    const pace = (end_ms - start_ms < SHORTEST_MS && points.at(-1)?.figures) || rates(counts, end_ms - start_ms);
    [depth, reached] = [interval.depth, end_ms];
    points.push({ time: started + end_ms, figures: { ...pace, ...depth } });
  }
  return points;
}

/** @type {(counts: Totals, ms: number) => Figures} */
function rates(counts, ms) {
  return mapValues(counts, (count) => (count * 1000) / Math.max(ms, SHORTEST_MS));
}

/** @type {(figures: Totals, change: (value: number, name: string) => number) => Totals} */
function mapValues(figures, change) {
  return Object.fromEntries(Object.entries(figures).map(([name, value]) => [name, change(value, name)]));
}
