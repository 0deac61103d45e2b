import { isAsyncFunction, isThenable, notify } from "../core/callbacks.ts";
import { InUseError, NotCloseableError } from "../core/errors.ts";
import { traceCall } from "../core/lease/leaks.ts";
import { Loan, type TakeBack } from "../core/lease/loan.ts";
import { checkFunction, checkOptions } from "../core/options/checks.ts";
import type { Lease, NotPromise } from "../core/types.ts";

/** Options for {@linkcode RefCounted}. Both callbacks are required, and synchronous. */
export interface RefCountedOptions<T> {
  /** Makes the value for the first holder. If it throws, so does `lease()`, and the next `lease()` tries again. */
  create: () => T;
  /**
   * Ends the value after the last holder, and may return anything but a promise. If it throws, so does that holder's
   * release, and the value is forgotten all the same.
   */
  destroy: (value: T) => NotPromise;
}

/** A value, from its `create` to its `destroy`. */
interface Shared<T> {
  readonly value: T;
  holders: number;
}

const CALLBACKS = ["create", "destroy"] as const;
const ADVICE = "use SharedPool for asynchronous callbacks";

/**
 * Shares one value for as long as anybody holds it. The first `lease()` creates it, the last release destroys it, and
 * the next `lease()` creates another. If making or ending the value is asynchronous, use `SharedPool`.
 *
 * @example
 * ```ts
 * import { RefCounted } from "@leasehold/leasehold";
 * import { assertEquals } from "@std/assert";
 *
 * const heartbeat = new RefCounted({
 *   create: () => setInterval(() => console.log("still working"), 1000),
 *   destroy: (timer) => clearInterval(timer),
 * });
 *
 * using upload = heartbeat.lease();
 * using download = heartbeat.lease();
 * assertEquals(upload.value, download.value); // One timer, until both have ended.
 * ```
 */
export class RefCounted<T> {
  readonly #options: RefCountedOptions<T>;
  #shared: Shared<T> | undefined;
  #isCreating = false;

  /** Creates nothing until the first `lease()`. */
  constructor(options: RefCountedOptions<T>) {
    const action = "create RefCounted";
    checkOptions(action, options);
    // Both are required, so a misspelt name is an error here, and needs no warning.
    for (const name of CALLBACKS) {
      checkFunction(action, name, options[name]);
      if (isAsyncFunction(options[name])) throw new TypeError(`Cannot ${action}: "${name}" is async; ${ADVICE}`);
    }
    this.#options = options;
  }

  /**
   * Holds the value until the lease ends, and creates it if nobody else holds it. A call from inside `destroy` gets a
   * new value.
   *
   * @throws {TypeError} If `create` returns a promise. What that promise gives is destroyed when it arrives.
   * @throws {InUseError} If it is called from inside `create`, when there is no value yet.
   */
  lease(): Lease<T> {
    this.#shared ??= { value: this.#create(), holders: 0 };
    const shared = this.#shared;
    shared.holders++;
    return new Loan(shared.value, shared, this.#takeBack, undefined, traceCall("RefCounted", undefined));
  }

  #create(): T {
    if (this.#isCreating) throw new InUseError('Cannot lease from RefCounted: its "create" has not returned yet');
    this.#isCreating = true;
    try {
      const value = this.#options.create();
      if (!isThenable(value)) return value;
      // Nobody will receive what the promise gives, or its failure.
      notify(undefined, async () => this.#options.destroy(await value as T));
      throw new TypeError(`Cannot lease from RefCounted: "create" returned a promise; ${ADVICE}`);
    } finally {
      this.#isCreating = false;
    }
  }

  readonly #takeBack: TakeBack<Shared<T>> = (shared) => {
    shared.holders--;
    if (shared.holders > 0) return;
    // The value is forgotten first, since `destroy` may throw or take a new lease.
    this.#shared = undefined;
    const result: unknown = this.#options.destroy(shared.value);
    if (!isThenable(result)) return;
    notify(undefined, () => result);
    throw new NotCloseableError(`Cannot release a lease synchronously: "destroy" returned a promise; ${ADVICE}`);
  };
}
