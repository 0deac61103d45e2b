import { type EndWatcher, WATCH_END, watchEnd } from "../core/close/end_watchers.ts";
import { checkFunction } from "../core/options/checks.ts";
import type { WaitOptions } from "../core/types.ts";
import { madeRecorder } from "../core/lease/made.ts";
import { watchForClose } from "./adapters/watch.ts";
import { CleanupStack, type ScopeOptions, ScopeStep } from "./cleanup_stack.ts";
import { type Closeable, closerOf } from "./closeable.ts";
import { Step, type StepOptions } from "./step.ts";

/** Set by `Scope`, since only the class can read its private field. */
let stackOf: (scope: Scope) => CleanupStack;

/** The inside of a scope, for the code that closes it as the process ends. */
export function cleanupStackOf(scope: Scope): CleanupStack {
  return stackOf(scope);
}

/**
 * Gathers cleanup as things are set up, and runs it newest first. It has the
 * verbs of `AsyncDisposableStack`, and adds labels, deadlines, retries and a signal.
 *
 * @example Hand over a half-built thing only if all of it could be built
 * ```ts
 * import { Scope } from "@leasehold/leasehold";
 *
 * async function start(): Promise<Scope> {
 *   await using scope = new Scope();
 *   const channel = scope.use(new BroadcastChannel("jobs"), { label: "channel" });
 *   scope.adopt(setInterval(() => channel.postMessage("alive"), 1000), clearInterval);
 *   return scope.move(); // Had anything thrown, both would be closed by now.
 * }
 * await using app = await start();
 * ```
 */
export class Scope implements AsyncDisposable {
  readonly #stack: CleanupStack;

  static {
    stackOf = (scope) => scope.#stack;
  }

  static #stepFor(resource: Closeable): Step {
    const method = closerOf(resource);
    watchForClose(resource);
    if (resource instanceof Scope && #stack in resource) return new ScopeStep(resource, resource.#stack, "used");
    return new Step({ verb: "use", resource, method });
  }

  /** Makes an empty scope. */
  constructor(options?: ScopeOptions) {
    this.#stack = new CleanupStack(options);
    madeRecorder()?.(this, this.#stack.drain.label, () => this.#stack.contents());
  }

  /** Aborts when this scope, or one above it, starts to close. */
  get signal(): AbortSignal {
    return this.#stack.takeSignal();
  }

  /** Whether closing has started, or the contents were moved. */
  get closed(): boolean {
    return this.#stack.drain.closed;
  }

  /**
   * Returns `resource`, and closes it when the scope closes. If the scope is already
   * closed, this closes the resource and throws `ClosedError`, as `adopt` and
   * `defer` do.
   *
   * @param resource What to close. `null` and `undefined` add no step.
   * @param step The step's label, time limit and retries.
   * @throws {NotCloseableError} If `resource` has no known way to close.
   */
  use<T extends Closeable | null | undefined>(resource: T, step?: StepOptions): T {
    if (resource === null || resource === undefined) {
      this.#stack.assertOpen("add to");
      return resource;
    }
    const entry = Scope.#stepFor(resource);
    this.#stack.add(entry, step);
    watchEnd(resource, entry);
    return resource;
  }

  /**
   * Calls `close(value)` when the scope closes, and returns `value`.
   *
   * @param step The step's label, time limit and retries.
   * @throws {ClosedError} If the scope is already closed. `close` is still called.
   */
  adopt<T>(value: T, close: (value: T) => unknown, step?: StepOptions): T {
    checkFunction("adopt", "close", close);
    this.#stack.add(new Step({ verb: "adopt", value, fn: close }), step);
    return value;
  }

  /**
   * Calls `fn` when the scope closes. Its signal aborts if the step runs out of time.
   *
   * @param step The step's label, time limit and retries.
   * @throws {ClosedError} If the scope is already closed. `fn` is still called.
   */
  defer(fn: (signal: AbortSignal) => unknown, step?: StepOptions): void {
    checkFunction("defer", "fn", fn);
    this.#stack.add(new Step({ verb: "defer", fn }), step);
  }

  /**
   * A scope that closes with this one, or earlier, and is then forgotten by it.
   *
   * @throws {RangeError} If it would have more than 1,000 scopes above it.
   */
  child(): Scope {
    this.#stack.assertOpen("add to");
    const child = new Scope(this.#stack.inheritedOptions);
    this.#stack.addChild(child, child.#stack);
    return child;
  }

  /**
   * Moves every step, and `signal`, to a new scope that the caller owns: it has no
   * parent and follows no signal. This scope ends up closed, having run nothing.
   */
  move(): Scope {
    this.#stack.assertOpen("move");
    const heir = new Scope(this.#stack.inheritedOptions);
    this.#stack.moveTo(heir.#stack);
    return heir;
  }

  /**
   * Closes one entry now, with the options of its step, and takes it out. It is out even if its close fails, and that
   * error goes to this caller alone. If the scope closes meanwhile, the older steps wait for this one.
   *
   * @param resource What was given to `use`, the value of `adopt`, the function of `defer`, or a child.
   * @returns Whether the scope held it.
   */
  delete(resource: unknown): Promise<boolean> {
    return this.#stack.delete(resource);
  }

  /**
   * Takes one entry out without closing it, so that the caller owns it.
   *
   * @param resource What was given to `use`, the value of `adopt`, the function of `defer`, or a child.
   * @returns Whether the scope held it.
   */
  hijack(resource: unknown): boolean {
    return this.#stack.hijack(resource);
  }

  /**
   * Calls `fn`, closes the scope, and gives the result. Unlike an `await using` block, it knows whether the work failed.
   * If `fn` throws, or the scope is closed before `fn` has ended, streams that the program had not ended are aborted,
   * in child scopes too, so that their receivers do not take a part for the whole.
   *
   * @example
   * ```ts
   * import { Scope } from "@leasehold/leasehold";
   * import { assertEquals, assertRejects } from "@std/assert";
   *
   * let outcome = "";
   * const upload = new WritableStream({ close: () => void (outcome = "stored"), abort: () => void (outcome = "dropped") });
   * await assertRejects(() =>
   *   new Scope().run(async (scope) => {
   *     const writer = scope.use(upload.getWriter());
   *     await writer.write("first half");
   *     throw new Error("no second half");
   *   })
   * );
   * assertEquals(outcome, "dropped");
   * ```
   *
   * @throws The error of `fn` if it fails, in which case a cleanup's failure goes to `onError`. Otherwise the reason of
   * `signal` if the scope was closed early, or the `AggregateError` of a failed close.
   */
  run<T>(fn: (scope: Scope) => T | PromiseLike<T>): Promise<T> {
    // Checked as part of the work, so that what the scope holds is closed after a bad argument too.
    return this.#stack.run(() => checkFunction("run", "fn", fn)(this));
  }

  /**
   * Runs every step, newest first, then rejects with an `AggregateError` if any failed.
   *
   * @param options Limits only this caller's wait. The steps go on.
   */
  close(options?: WaitOptions): Promise<void> {
    return this.#stack.drain.close(options);
  }

  /** The same as `close()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @ignore */
  [WATCH_END](watcher: EndWatcher): void {
    this.#stack.drain.watchEnd(watcher);
  }
}
