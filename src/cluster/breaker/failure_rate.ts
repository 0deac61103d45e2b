import { checkCount, checkInterval, checkNumber, checkOptions } from "../../core/options/checks.ts";
import { now } from "../../core/time/clock.ts";
import { warnOfUnknown } from "../../core/options/unknown_options.ts";

/** Opens a circuit when too many of the recent calls have failed, in a row or not. */
export interface FailureRateOptions {
  /** The fraction of failures that opens it, above 0 and at most 1. Default: 0.5. */
  rate?: number | undefined;
  /** Milliseconds of calls to look at. They are forgotten a tenth at a time. Default: 10,000. */
  window?: number | undefined;
  /** With fewer calls than this in the window, the rate says nothing. Default: 20. */
  minCalls?: number | undefined;
}

const SLICES = 10;

/** The calls of one tenth of the window. `index` counts such tenths since the clock began. */
interface Slice {
  readonly index: number;
  calls: number;
  failures: number;
}

/** The share of failures among recent calls. */
export class FailureRate {
  readonly #rate: number;
  readonly #sliceLength: number;
  readonly #minCalls: number;
  #slices: Slice[] = [];

  constructor(action: string, options: FailureRateOptions) {
    const { rate = 0.5, window = 10_000, minCalls = 20 } = checkOptions(action, options, "failureRate");
    warnOfUnknown(`${action}, in "failureRate"`, options, ["rate", "window", "minCalls"]);
    this.#rate = checkNumber(action, "failureRate.rate", rate, "above 0 and at most 1", (n) => n > 0 && n <= 1);
    this.#sliceLength = checkInterval(action, "failureRate.window", window) / SLICES;
    this.#minCalls = checkCount(action, "failureRate.minCalls", minCalls, 1);
  }

  /** Whether the rate was reached as of the last call that was recorded. */
  get isReached(): boolean {
    let calls = 0;
    let failures = 0;
    for (const slice of this.#slices) {
      calls += slice.calls;
      failures += slice.failures;
    }
    return calls >= this.#minCalls && failures >= this.#rate * calls;
  }

  recordSuccess(): void {
    this.#currentSlice().calls++;
  }

  recordFailure(): void {
    const slice = this.#currentSlice();
    slice.calls++;
    slice.failures++;
  }

  clear(): void {
    this.#slices = [];
  }

  /** Beginning a new slice drops those that have left the window. */
  #currentSlice(): Slice {
    const index = Math.floor(now() / this.#sliceLength);
    const last = this.#slices.at(-1);
    if (last?.index === index) return last;
    const current = { index, calls: 0, failures: 0 };
    this.#slices = this.#slices.filter((slice) => slice.index > index - SLICES);
    this.#slices.push(current);
    return current;
  }
}
