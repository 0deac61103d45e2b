import { type OnError, report } from "../../core/callbacks.ts";
import { now } from "../../core/time/clock.ts";
import { LeakError } from "../../core/errors.ts";
import { describeLease, type Trace } from "../../core/lease/leaks.ts";
import { Alarm } from "../../core/time/timer.ts";
import type { PoolLease, PoolOptions } from "../types.ts";
import type { Resource } from "./resource.ts";

/** The `abandoned` option: it reports loans that have gone quiet, and may end them as their holder would. */
export class AbandonedLeases<T> {
  readonly #loans = new Map<Resource<T>, { lease: PoolLease<T>; trace: Trace }>();
  readonly #alarm = Alarm.background(() => this.#check());
  readonly #options: NonNullable<PoolOptions<T>["abandoned"]>;
  readonly #onError: OnError;

  constructor(options: NonNullable<PoolOptions<T>["abandoned"]>, onError: OnError) {
    this.#options = options;
    this.#onError = onError;
  }

  watch(resource: Resource<T>, lease: PoolLease<T>, trace: Trace): void {
    this.#loans.set(resource, { lease, trace });
    resource.touchedAt = now();
    this.#alarm.ringBy(resource.touchedAt + this.#options.after);
  }

  forget(resource: Resource<T>): void {
    this.#loans.delete(resource);
  }

  stop(): void {
    this.#alarm.clear();
  }

  #check(): void {
    const { after, reclaim } = this.#options;
    const time = now();
    for (const [resource, { lease, trace }] of this.#loans) {
      if (time < resource.touchedAt + after) {
        this.#alarm.ringBy(resource.touchedAt + after);
        continue;
      }
      this.#loans.delete(resource);
      const message = `${reclaim ? "Reclaimed" : "Found"} an abandoned lease of ${describeLease(trace.describe())}`;
      if (reclaim) {
        resource.retireReason = "abandoned";
        lease.release();
      }
      report(this.#onError, new LeakError(message));
    }
  }
}
