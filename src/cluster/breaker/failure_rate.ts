import { checkCount, checkInterval, checkNumber, checkOptions } from "../../core/options/checks.ts";
import { now } from "../../core/time/clock.ts";
import { warnOfUnknown } from "../../core/options/unknown_options.ts";

/** Opens a circuit when too many of the recent calls have failed, in a row or not. */
export interface FailureRateOptions {
  /** The fraction of failures that opens it, above 0 and at most 1. Default: 0.5. */
  rate?: number;
  /** Milliseconds of calls to look at. They are forgotten a tenth at a time. Default: 10,000. */
  window?: number;
  /** With fewer calls than this in the window, the rate says nothing. Default: 20. */
  minCalls?: number;
}

const SLICES = 10;

export class FailureRate {
  readonly #rate: number;
  readonly #sliceLength: number;
  readonly #minCalls: number;
  #slices: { index: number; calls: number; failures: number }[] = [];

  constructor(action: string, options: FailureRateOptions) {
    const { rate = 0.5, window = 10_000, minCalls = 20 } = checkOptions(action, options, "failureRate");
    warnOfUnknown(`${action}, in "failureRate"`, options, ["rate", "window", "minCalls"]);
    this.#rate = checkNumber(action, "failureRate.rate", rate, "above 0 and at most 1", (n) => n > 0 && n <= 1);
    this.#sliceLength = checkInterval(action, "failureRate.window", window) / SLICES;
    this.#minCalls = checkCount(action, "failureRate.minCalls", minCalls, 1);
  }

  /** Counts a call, and says whether it is a failure that reaches the rate. */
  count(failed: boolean): boolean {
    const index = Math.floor(now() / this.#sliceLength);
    if (this.#slices.at(-1)?.index !== index) {
      this.#slices = [...this.#slices.filter((slice) => slice.index > index - SLICES), {
        index,
        calls: 0,
        failures: 0,
      }];
    }
    const slice = this.#slices.at(-1)!;
    slice.calls++;
    if (!failed) return false;
    slice.failures++;
    const sum = (of: "calls" | "failures") => this.#slices.reduce((sum, slice) => sum + slice[of], 0);
    return sum("calls") >= this.#minCalls && sum("failures") >= this.#rate * sum("calls");
  }

  clear(): void {
    this.#slices = [];
  }
}
