import { onAbort } from "../core/abort/abort.ts";
import { race, timeoutError } from "../core/abort/race.ts";
import { isAsyncFunction, isThenable, noop, notify, type OnError } from "../core/callbacks.ts";
import { badOption, checkChoice, checkDuration, checkOptions, checkString } from "../core/options/checks.ts";
import { LazySignal, neverAborts } from "../core/abort/lazy_signal.ts";
import { checkRetry, retryLoop, type RetryOptions } from "../core/retry/retry.ts";
import type { EndWatcher } from "../core/close/end_watchers.ts";
import { show } from "../core/text.ts";
import type { Closing } from "./adapters/adapter.ts";
import { adapterFor } from "./adapters/list.ts";
import { awaitClosing, startAborting, startClosing } from "./close_fully.ts";
import { closeIfSync, finishesAtOnce } from "./close_sync.ts";
import type { Closer } from "./closers.ts";
import type { Entries, Entry } from "./entries.ts";
import { closesOnlyOnce } from "./repeatable.ts";
import type { Method } from "./web_objects.ts";

/** How one step of a scope is closed. */
export interface StepOptions {
  /** Names the step in errors. */
  label?: string | undefined;
  /** Milliseconds for the step, retries included, before the scope moves on. */
  timeout?: number | undefined;
  /**
   * Tries a failed step again, for a close that can really be repeated. What is known to close only once, such as a
   * stream, a lease or a transaction, gets one attempt. Default: one attempt.
   */
  retry?: RetryOptions | undefined;
  /**
   * What happens to a stream given to `use` if the work of {@linkcode Scope.run} fails. `"abort"` breaks it off, and
   * `"flush"` ends it as usual. By default a plain file, a log and standard output are flushed, and others are aborted.
   */
  onFailure?: "abort" | "flush" | undefined;
}

/** What a step does. The verb is the method of `Scope` that added it. */
type Action =
  | { verb: "use"; resource: object; method: Method }
  | { verb: "adopt"; value: unknown; fn(value: unknown): unknown }
  | { verb: "defer"; fn(signal: AbortSignal): unknown };

/** Calls `run`, which does one step of a scope that closes with the process, and gives its result. */
export type Supervisor = (step: { readonly name: string }, run: () => unknown) => unknown;

const forcedErrors = /* @__PURE__ */ new WeakSet<object>();

/** Whether this is the error with which a step was forced. */
export function isForcedStep(error: unknown): boolean {
  return forcedErrors.has(error as object);
}

/** One thing that a scope does as it closes. */
export class Step implements Entry<Step> {
  prev: Step | undefined = undefined;
  next: Step | undefined = undefined;
  earlierWatcher: EndWatcher | undefined = undefined;
  list: Entries<Step> | undefined = undefined;
  /** Set while `delete` is running it. It keeps its place meanwhile, so that older steps wait for it. */
  deletion: Closer | undefined = undefined;
  readonly #action: Action;
  #options: StepOptions | undefined = undefined;
  #workFailed = false;
  #supervisor: Supervisor | undefined = undefined;
  /** Aborts when the step is forced. Only a supervised step has one. */
  #forced: LazySignal | undefined = undefined;
  /** Set once its stream is being broken off, which takes the place of the close. */
  #aborting: Closing | undefined = undefined;

  constructor(action: Action) {
    this.#action = action;
  }

  get isHeld(): boolean {
    return this.list !== undefined;
  }

  leave(): void {
    this.list?.remove(this);
  }

  get key(): unknown {
    const action = this.#action;
    if (action.verb === "use") return action.resource;
    return action.verb === "adopt" ? action.value : action.fn;
  }

  get label(): string | undefined {
    return this.#options?.label;
  }

  /** What a report calls it. */
  get name(): string {
    return this.label ?? show(this.key);
  }

  get mustFlush(): boolean {
    return this.#options?.onFailure === "flush";
  }

  /** Whether it is a function of the user's that may begin more work after its first `await`. */
  get isAsyncCallback(): boolean {
    return this.#action.verb !== "use" && isAsyncFunction(this.#action.fn);
  }

  /** Checks the options, and adopts them if all are right. */
  configure(options: StepOptions): void {
    const action = "add a step";
    const { label, timeout, retry, onFailure } = checkOptions(action, options, "step");
    if (label !== undefined) checkString(action, "label", label);
    if (timeout !== undefined) checkDuration(action, "timeout", timeout);
    if (retry !== undefined) checkRetry(action, retry, "retry");
    if (onFailure !== undefined) {
      checkChoice(action, "onFailure", onFailure, ["abort", "flush"]);
      const { verb } = this.#action;
      if (verb !== "use") throw badOption(action, "onFailure", `left out of ${verb}()`, onFailure);
    }
    this.#options = { label, timeout, retry, onFailure };
  }

  /** Breaks its stream off now, if it has one that should not be flushed after failed work. `run` waits for that. */
  failWork(): void {
    this.#workFailed = true;
    const choice = this.#options?.onFailure ?? "default";
    const action = this.#action;
    if (action.verb !== "use" || choice === "flush") return;
    this.#aborting = startAborting(action.resource, action.method, choice);
    // A failure is heard in the step's turn, and must not count as unhandled until then.
    Promise.resolve(this.#aborting?.done).catch(noop);
  }

  /** Has `run` go through `supervisor`, and makes `force` possible. It must come before `run`. */
  supervise(supervisor: Supervisor): void {
    this.#supervisor = supervisor;
    this.#forced ??= new LazySignal();
  }

  /** Ends the step that is under way, as if it had had a `timeout` of its own. Gives whether it could. */
  force(timeout: number): boolean {
    const error = timeoutError(`close ${this.name}`, timeout);
    forcedErrors.add(error);
    this.#forced?.abort(() => error);
    return this.#forced !== undefined;
  }

  /** Does the step. The result is a promise only if it has to be waited for. */
  run(onError: OnError): unknown {
    return this.#supervisor ? this.#runSupervised(this.#supervisor, onError) : this.#runAttempts(onError);
  }

  #runSupervised(supervisor: Supervisor, onError: OnError): unknown {
    return supervisor(this, () => {
      const closing = this.#runAttempts(onError);
      return isThenable(closing) ? race(closing, { signal: this.#forced!.signal, expired: noop, onError }) : closing;
    });
  }

  #runAttempts(onError: OnError): unknown {
    const options = this.#options;
    if (options?.timeout === undefined && options?.retry === undefined) return this.#attempt(onError);
    return this.#runInRetryLoop(options, onError);
  }

  #runInRetryLoop({ label = "a step", timeout, retry }: StepOptions, onError: OnError): unknown {
    const hasDeadline = (timeout ?? retry?.attemptTimeout) !== undefined;
    const action = this.#action;
    const isRepeated = retry !== undefined && !(action.verb === "use" && closesOnlyOnce(action.resource));
    const options = {
      ...retry,
      maxAttempts: isRepeated ? retry.maxAttempts : 1,
      timeout,
      onError,
      signal: this.#forced?.signal,
    };
    return retryLoop(
      `close ${label}`,
      ({ signal }) => this.#attempt(onError, hasDeadline ? signal : undefined),
      options,
    );
  }

  /** Does the step for a process that is exiting, unless it is known to be asynchronous. Names what is unfinished. */
  runIfSync(onError: OnError): string[] {
    const hasFinished = this.#action.verb === "use"
      ? closeIfSync(this.#action.resource, onError)
      : !this.isAsyncCallback && finishesAtOnce(() => this.#attempt(onError), onError);
    return hasFinished ? [] : [this.name];
  }

  #attempt(onError: OnError, deadline?: AbortSignal): unknown {
    const action = this.#action;
    if (action.verb === "adopt") return action.fn.call(undefined, action.value);
    if (action.verb === "defer") return action.fn.call(undefined, deadline ?? this.#forced?.signal ?? neverAborts());
    // Most resources need only this, and on Bun it saves a short-lived `Scope` a fifth of its time.
    if (!this.#aborting && !adapterFor(action.resource)) return action.method.call(action.resource);
    return this.#closeThroughAdapter(action.resource, action.method, onError, deadline);
  }

  #closeThroughAdapter(resource: object, method: Method, onError: OnError, deadline: AbortSignal | undefined): unknown {
    const closing = this.#aborting ?? startClosing(resource, method, { workFailed: this.#workFailed });
    if (this.#forced && !deadline && closing.force) {
      onAbort(this.#forced.signal, () => notify(onError, () => closing.force!()));
    }
    return awaitClosing(resource, method, closing, { deadline, onError });
  }
}
