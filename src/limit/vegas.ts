import { checkOptions } from "../core/options/checks.ts";
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import {
  type LimitAlgorithm,
  type LimitBounds,
  type LimitSample,
  resolveBounds,
  type ResolvedBounds,
} from "./algorithm.ts";

const MIN_SAMPLES = 10;
const ROUND_TRIPS_PER_PROBE = 30;
const PROBE_SHARE = 0.75;
const DROP_RATIO = 0.9;
/** The calls from before a probe are over within this many round trips. */
const ROUND_TRIPS_TO_SETTLE = 3;
/** A baseline below this share of the last one shows that the last was measured with a queue. */
const BASELINE_FALL = 0.85;

/** A measurement of the latency without a queue, from calls that had few others beside them. */
interface Probe {
  /** Infinity for the first probe, which takes calls as they come. */
  readonly maxInFlight: number;
  readonly samplesNeeded: number;
  samples: number;
  totalLatency: number;
}

class Vegas implements LimitAlgorithm {
  limit: number;
  readonly #clamp: (limit: number) => number;
  /** The latency without a queue. */
  #baseline = 0;
  // Averages over about one round trip.
  #latency = 0;
  #load = 0;
  #probe: Probe | undefined = { maxInFlight: Infinity, samplesNeeded: MIN_SAMPLES, samples: 0, totalLatency: 0 };
  // The first baseline may have been measured under overload, so it is checked soon.
  #roundTrips = ROUND_TRIPS_PER_PROBE - 5;

  constructor({ initial, clamp }: ResolvedBounds) {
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
    const share = 1 / Math.max(MIN_SAMPLES, this.limit);
    this.#latency += (latency - this.#latency) * share;
    this.#load += (inFlight - this.#load) * share;
    // By Little's law, this many of the calls in flight are being served, and the rest are queueing.
    const served = this.#latency > this.#baseline ? this.#load * this.#baseline / this.#latency : this.#load;
    // A small queue is wanted: it keeps the backend busy, and finds new capacity.
    const wanted = this.#clamp(served + Math.max(2, Math.sqrt(served)));
    // A limit that is not being used has shown nothing, and stays as it is.
    const isJustified = wanted > this.limit ? inFlight * 2 >= this.limit : wanted < this.#load;
    if (isJustified) this.limit = wanted;
    this.#roundTrips += 1 / Math.max(1, inFlight);
    if (this.#roundTrips >= ROUND_TRIPS_PER_PROBE) this.#startProbe(served);
  }

  #startProbe(served: number): void {
    // Light traffic is measured as it comes: the limit is not what holds it back.
    if (this.#load * 2 >= this.limit) this.limit = Math.min(this.limit, this.#clamp(served * PROBE_SHARE));
    const samplesNeeded = Math.max(MIN_SAMPLES, 2 * Math.min(this.limit, this.#load));
    this.#probe = { maxInFlight: this.limit, samplesNeeded, samples: 0, totalLatency: 0 };
    this.#roundTrips = 0;
  }

  // A mean, not a minimum, so that neither a freak sample nor ordinary spread reads as a queue ever after.
  #measure(probe: Probe, { latency, inFlight }: LimitSample): void {
    if (inFlight > probe.maxInFlight) {
      this.#roundTrips += 1 / inFlight;
      if (this.#roundTrips < ROUND_TRIPS_TO_SETTLE) return;
    }
    probe.totalLatency += latency;
    probe.samples++;
    if (probe.samples >= probe.samplesNeeded) this.#endProbe(probe, inFlight);
  }

  #endProbe(probe: Probe, inFlight: number): void {
    const before = this.#baseline;
    this.#baseline = probe.totalLatency / probe.samples;
    this.#probe = undefined;
    if (probe.maxInFlight === Infinity) {
      this.#latency = this.#baseline;
      this.#load = inFlight;
    } else if (this.#baseline < before * BASELINE_FALL) {
      // It fell with the load, so there was a queue, and there may still be one.
      this.#latency = this.#baseline;
      this.#load = Math.min(this.#load, probe.maxInFlight);
      this.#startProbe(this.#load);
    }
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
  return new Vegas(resolveBounds("create vegas", options, 20));
}
