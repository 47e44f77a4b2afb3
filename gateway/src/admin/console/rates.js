// Turns the gateway's running totals into rates and quantiles.

export const WINDOW_SECONDS = 120;
const SMOOTHING_SECONDS = 5;

export class Rates {
  /** Oldest first. */
  points = [];
  #samples = [];

  add(totals) {
    const sample = { ...totals, time: Date.parse(totals.time) / 1000 };
    const last = this.#samples.at(-1);
    const hasRestarted = last && (sample.requests < last.requests || sample.time < last.time);
    if (hasRestarted) [this.points, this.#samples] = [[], []];
    while (this.#samples[1]?.time <= sample.time - SMOOTHING_SECONDS) this.#samples.shift();
    const [before] = this.#samples;
    if (before && before.time < sample.time) this.points.push(between(before, sample));
    this.#samples.push(sample);
    this.points = this.points.filter((point) => point.time >= sample.time - WINDOW_SECONDS);
  }
}

function between(before, after) {
  const rate = (key) => Math.max(0, after[key] - before[key]) / (after.time - before.time);
  const counts = after.latency.counts.map((count, index) => count - before.latency.counts[index]);
  const calls = after.latency.count - before.latency.count;
  return {
    time: after.time,
    requests: rate("requests"),
    errors: rate("errors"),
    duplicates: rate("duplicates_stopped"),
    median: quantile(0.5, after.latency.bounds, counts, calls),
    p99: quantile(0.99, after.latency.bounds, counts, calls),
  };
}

/** Interpolates within a cumulative bucket, as Prometheus does. Null when there were no calls. */
export function quantile(share, bounds, counts, calls) {
  if (calls <= 0) return null;
  const rank = share * calls;
  const index = counts.findIndex((count) => count >= rank);
  if (index < 0) return bounds.at(-1);
  const [low, below] = [bounds[index - 1] ?? 0, counts[index - 1] ?? 0];
  return low + ((bounds[index] - low) * (rank - below)) / (counts[index] - below);
}
