import { finalizerFn } from "../cleanup/closers.ts";
import { checkMethods, checkOptions } from "../core/checks.ts";

/** The part of an OpenTelemetry `Meter` that {@linkcode observe} uses. */
export interface MeterLike {
  /** For totals. */
  createObservableCounter(name: string, options: { unit?: string }): object;
  /** For current counts, which can be added up across owners. */
  createObservableUpDownCounter(name: string, options: { unit?: string }): object;
  /** For peaks, which cannot. */
  createObservableGauge(name: string, options: { unit?: string }): object;
  /** Starts the reports. */
  addBatchObservableCallback(callback: (result: unknown) => void, instruments: object[]): void;
  /** Stops them. */
  removeBatchObservableCallback(callback: (result: unknown) => void, instruments: object[]): void;
}

interface Result {
  observe(instrument: object, value: number, attributes: object): void;
}

const TOTALS = [
  "acquired",
  "waited",
  "waitTime",
  "timedOut",
  "aborted",
  "refused",
  "dropped",
  "created",
  "createFailed",
  "destroyed",
  "failedValidation",
  "collected",
];

const UNITS: Record<string, string> = { waitTime: "ms", idleBytes: "By", memory: "By", disk: "By" };

function instrumentFor(meter: MeterLike, figure: string): object {
  const name = `leasehold.${figure.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)}`;
  const options = { unit: UNITS[figure] };
  if (TOTALS.includes(figure)) return meter.createObservableCounter(name, options);
  return figure === "peak"
    ? meter.createObservableGauge(name, options)
    : meter.createObservableUpDownCounter(name, options);
}

/**
 * Reports each number in `owner.stats()` at every collection, until the result is disposed:
 * `inUse` as `leasehold.in_use`, and so on. Owners on one meter need different `attributes`.
 *
 * @example
 * ```ts
 * import { Semaphore } from "@leasehold/leasehold";
 * import { observe } from "@leasehold/leasehold/metrics";
 * import { metrics } from "@opentelemetry/api";
 *
 * await using uploads = new Semaphore(8);
 * using reporting = observe(metrics.getMeter("shop"), uploads, { owner: "uploads" });
 * ```
 */
export function observe(
  meter: MeterLike,
  owner: { stats(): object },
  attributes: Readonly<Record<string, unknown>> = {},
): Disposable {
  const action = "observe an owner";
  checkMethods(action, "meter", meter, "an OpenTelemetry Meter", "addBatchObservableCallback");
  checkMethods(action, "owner", owner, "something with stats()", "stats");
  checkOptions(action, attributes, "attributes");
  const read = () => Object.entries(owner.stats()).filter(([, value]) => typeof value === "number");
  const instruments = new Map(read().map(([figure]) => [figure, instrumentFor(meter, figure)]));
  const callback = (result: unknown) => {
    for (const [figure, value] of read()) {
      if (instruments.has(figure) && Number.isFinite(value)) {
        (result as Result).observe(instruments.get(figure)!, value, attributes);
      }
    }
  };
  meter.addBatchObservableCallback(callback, [...instruments.values()]);
  return finalizerFn(() => meter.removeBatchObservableCallback(callback, [...instruments.values()]));
}
