import { finalizerFn } from "../cleanup/closers.ts";
import { checkMethods, checkOptions, checkString } from "../core/options/checks.ts";
import { warnOfUnknown } from "../core/options/unknown_options.ts";
import { databaseInstrumentOf, instrumentOf } from "./instruments.ts";

/** The part of an OpenTelemetry `Meter` that {@linkcode observe} uses. */
export interface MeterLike {
  /** For totals. */
  createObservableCounter(name: string, options: { unit?: string; description?: string }): object;
  /** For current counts, which can be added up across owners. */
  createObservableUpDownCounter(name: string, options: { unit?: string; description?: string }): object;
  /** For peaks, which cannot. */
  createObservableGauge(name: string, options: { unit?: string; description?: string }): object;
  /** Starts the reports. */
  addBatchObservableCallback(callback: (result: unknown) => void, instruments: object[]): void;
  /** Stops them. */
  removeBatchObservableCallback(callback: (result: unknown) => void, instruments: object[]): void;
}

interface Result {
  observe(instrument: object, value: number, attributes: object): void;
}

/** Options for {@linkcode observe}. */
export interface ObserveOptions {
  /**
   * Reports a pool under this name by OpenTelemetry's conventions for database clients: `idle`, `inUse`, `max`,
   * `waiting` and `timedOut` become `db.client.connection.*`.
   */
  dbPoolName?: string | undefined;
}

/**
 * Reports each number in `owner.stats()` whenever OpenTelemetry collects metrics. `inUse` becomes `leasehold.in_use`,
 * and so on.
 *
 * @param meter An OpenTelemetry `Meter`.
 * @param owner A pool, a limit, or anything else that has `stats()`.
 * @param attributes Added to every figure. Give each owner on a meter different ones, or one hides the other.
 * @returns An object that stops the reports when it is disposed.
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
  options: ObserveOptions = {},
): Disposable {
  const action = "observe an owner";
  checkMethods(action, "meter", meter, "an OpenTelemetry Meter", "addBatchObservableCallback");
  checkMethods(action, "owner", owner, "something with stats()", "stats");
  checkOptions(action, attributes, "attributes");
  const { dbPoolName } = checkOptions(action, options);
  warnOfUnknown(action, options, ["dbPoolName"]);
  if (dbPoolName !== undefined) checkString(action, "dbPoolName", dbPoolName);
  const common = dbPoolName === undefined
    ? attributes
    : { ...attributes, "db.client.connection.pool.name": dbPoolName };
  const read = () => Object.entries(owner.stats()).filter(([, value]) => typeof value === "number");
  const byName = new Map<string, object>();
  const reports = new Map<string, { instrument: object; attributes: object }>();
  const describe = dbPoolName === undefined ? instrumentOf : databaseInstrumentOf;
  for (const [figure] of read()) {
    const { name, kind, unit, description, state } = describe(figure);
    if (!byName.has(name)) byName.set(name, meter[`createObservable${kind}`](name, { unit, description }));
    reports.set(figure, {
      instrument: byName.get(name)!,
      attributes: state ? { ...common, "db.client.connection.state": state } : common,
    });
  }
  const callback = (result: unknown) => {
    for (const [figure, value] of read()) {
      const report = reports.get(figure);
      if (report && Number.isFinite(value)) (result as Result).observe(report.instrument, value, report.attributes);
    }
  };
  meter.addBatchObservableCallback(callback, [...byName.values()]);
  return finalizerFn(() => meter.removeBatchObservableCallback(callback, [...byName.values()]));
}
