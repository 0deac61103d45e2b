import { checkOptions } from "../core/options/checks.ts";
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import { type LimitAlgorithm, type LimitBounds, type LimitSample, resolveBounds } from "./algorithm.ts";

const LEAST_SAMPLES = 10;
const ROUND_TRIPS_PER_PROBE = 30;
const PROBE_SHARE = 0.75;
const DROP_RATIO = 0.9;

/** A measurement of the latency without a queue, from calls that had few others beside them. */
interface Probe {
  most: number;
  needed: number;
  count: number;
  sum: number;
}

class Vegas implements LimitAlgorithm {
  limit: number;
  readonly #clamp: (limit: number) => number;
  #baseline = 0;
  // Averages over about one round trip.
  #latency = 0;
  #load = 0;
  #probe: Probe | undefined = { most: Infinity, needed: LEAST_SAMPLES, count: 0, sum: 0 };
  // The first baseline may have been measured under overload, so it is checked soon.
  #roundTrips = ROUND_TRIPS_PER_PROBE - 5;

  constructor(initial: number, clamp: (limit: number) => number) {
    this.limit = initial;
    this.#clamp = clamp;
  }

  update(sample: LimitSample): void {
    if (sample.dropped) {
      this.limit = this.#clamp(this.limit * DROP_RATIO);
      this.#load = Math.min(this.#load, this.limit - Math.sqrt(this.limit));
    } else if (this.#probe) this.#measure(this.#probe, sample);
    else this.#steer(sample);
  }

  #steer({ latency, inFlight }: LimitSample): void {
    const share = 1 / Math.max(LEAST_SAMPLES, this.limit);
    this.#latency += (latency - this.#latency) * share;
    this.#load += (inFlight - this.#load) * share;
    // By Little's law, this many of the calls in flight are being served, and the rest are queueing.
    const served = this.#latency > this.#baseline ? this.#load * this.#baseline / this.#latency : this.#load;
    // A small queue is wanted: it keeps the backend busy, and finds new capacity.
    const wanted = this.#clamp(served + Math.max(2, Math.sqrt(served)));
    if (wanted > this.limit ? inFlight * 2 >= this.limit : wanted < this.#load) this.limit = wanted;
    this.#roundTrips += 1 / Math.max(1, inFlight);
    if (this.#roundTrips >= ROUND_TRIPS_PER_PROBE) this.#startProbe(served);
  }

  #startProbe(served: number): void {
    // Light traffic is measured as it comes: the limit is not what holds it back.
    if (this.#load * 2 >= this.limit) this.limit = Math.min(this.limit, this.#clamp(served * PROBE_SHARE));
    const needed = Math.max(LEAST_SAMPLES, 2 * Math.min(this.limit, this.#load));
    this.#probe = { most: this.limit, needed, count: 0, sum: 0 };
    this.#roundTrips = 0;
  }

  // A mean, not a minimum, so that neither a freak sample nor ordinary spread reads as a queue ever after.
  #measure(probe: Probe, { latency, inFlight }: LimitSample): void {
    // Skips the calls from before the probe, which are over within a few round trips.
    if (inFlight > probe.most && (this.#roundTrips += 1 / inFlight) < 3) return;
    probe.sum += latency;
    if (++probe.count < probe.needed) return;
    const before = this.#baseline;
    this.#baseline = probe.sum / probe.count;
    this.#probe = undefined;
    if (probe.most === Infinity) [this.#latency, this.#load] = [this.#baseline, inFlight];
    // It fell with the load, so there was a queue, and there may still be one.
    else if (this.#baseline < before * 0.85) this.#startProbe(this.#load = Math.min(this.#load, probe.most));
    if (this.#probe) this.#latency = this.#baseline;
  }
}

/**
 * Finds a backend's capacity from its latency, before anything fails, after TCP
 * Vegas. It keeps the limit a little above the number of calls being served, and
 * every 30 round trips lowers it briefly to measure the latency without a queue.
 *
 * @example
 * ```ts
 * import { Limiter, vegas } from "@leasehold/leasehold";
 *
 * await using backend = new Limiter({ limit: vegas({ max: 200 }), maxWaiting: 0 });
 * await backend.run(() => Promise.resolve("the call goes here"));
 * ```
 */
export function vegas(options: LimitBounds = {}): LimitAlgorithm {
  warnOfUnknown("create vegas", checkOptions("create vegas", options), ["initial", "min", "max"]);
  return new Vegas(...resolveBounds("create vegas", options, 20));
}
