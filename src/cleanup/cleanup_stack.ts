import { onAbort } from "../core/abort.ts";
import { isThenable } from "../core/callbacks.ts";
import { checkDuration, checkOptions, checkString, checkWait } from "../core/checks.ts";
import { Drain, type DrainSteps } from "../core/drain.ts";
import { ClosedError } from "../core/errors.ts";
import { LazySignal, neverAborts } from "../core/lazy_signal.ts";
import { List } from "../core/list.ts";
import { checkRetry, retryLoop, type RetryOptions } from "../core/retry.ts";
import type { Cancel } from "../core/timer.ts";
import type { OwnerOptions } from "../core/types.ts";
import { OWNER_OPTIONS, warnOfUnknown } from "../core/unknown_options.ts";
import { closeFully, type Method } from "./close_fully.ts";
import { closerOf } from "./closeable.ts";

/** Options for {@linkcode Scope}. */
export interface ScopeOptions extends OwnerOptions {
  /** Closes the scope when it aborts. */
  signal?: AbortSignal;
}

/** How one step of a scope is closed. */
export interface StepOptions {
  /** Names the step in errors. */
  label?: string;
  /** Milliseconds for the step, retries included, before the scope moves on. */
  timeout?: number;
  /** Tries a failed step again. Default: one attempt. */
  retry?: RetryOptions;
}

export interface Step {
  prev: Step | undefined;
  next: Step | undefined;
  readonly verb: "use" | "adopt" | "defer";
  readonly value: unknown;
  /** The resource's own method, or the user's function. */
  readonly fn: (argument: never) => unknown;
  options: StepOptions | undefined;
  child: CleanupStack | undefined;
}

export interface UnfinishedSteps {
  /** The step that a close is waiting for. */
  running: Step | undefined;
  /** The steps behind it, newest first. */
  waiting: Step[];
}

/** The inside of a `Scope`. A service makes one for each request, so it builds nothing that is not asked for. */
export class CleanupStack implements DrainSteps {
  readonly drain: Drain;
  readonly #options: ScopeOptions | undefined;
  #steps = new List<Step>();
  #signal = new LazySignal();
  #moved = false;
  #hasChildren = false;
  #running: Step | undefined;
  #unsubscribe: Cancel | undefined;
  #leaveParent: Cancel | undefined;

  constructor(options: ScopeOptions | undefined) {
    this.drain = new Drain("scope", options, this);
    if (options === undefined) return;
    checkWait("create scope", options);
    warnOfUnknown("create scope", options, [...OWNER_OPTIONS, "signal"]);
    this.#options = { name: options.name, onError: options.onError, signal: options.signal };
    this.#unsubscribe = onAbort(options.signal, () => this.drain.start());
  }

  get signal(): AbortSignal {
    return this.#signal.signal;
  }

  get inheritedOptions(): OwnerOptions | undefined {
    return this.#options && { name: this.#options.name, onError: this.#options.onError };
  }

  assertOpen(verb: string): void {
    this.drain.assertOpen(`${verb} ${this.drain.label}`);
  }

  add(verb: Step["verb"], value: unknown, fn: Step["fn"], options: StepOptions | undefined): Step {
    const step: Step = { prev: undefined, next: undefined, verb, value, fn, options: undefined, child: undefined };
    // Added before its options are checked, so that a typo in them cannot leak the resource.
    this.#steps.push(step);
    if (options !== undefined || this.drain.closed) this.#check(step, options);
    return step;
  }

  addChild(scope: AsyncDisposable, child: CleanupStack): void {
    const steps = this.#steps;
    const step = this.add("use", scope, closerOf(scope), undefined);
    step.child = child;
    this.#hasChildren = true;
    child.#leaveParent = () => steps.has(step) && steps.remove(step);
    if (this.#signal.aborted) child.#abort(() => this.signal.reason);
  }

  moveTo(heir: CleanupStack): void {
    [heir.#steps, this.#steps] = [this.#steps, heir.#steps];
    heir.#signal = this.#signal;
    heir.#hasChildren = this.#hasChildren;
    this.#moved = true;
    this.drain.start();
  }

  takeSteps(): UnfinishedSteps {
    const waiting = this.#steps.toArray().reverse();
    for (const step of waiting) this.#steps.remove(step);
    return { running: this.#running, waiting };
  }

  stop(): void {
    this.#unsubscribe?.();
    if (this.#moved) return;
    const outer = this.#options?.signal;
    this.#abort(outer?.aborted ? () => outer.reason : () => this.drain.refusal);
  }

  /** Runs the steps, newest first. The result is a promise only if one of them has to be waited for. */
  cleanup(): Promise<void> | void {
    const waiting = this.#runUntilOneWaits();
    if (waiting) return this.#runRest(waiting);
  }

  describe(): string {
    return `waiting for ${this.#running?.options?.label ?? "an unlabelled step"}`;
  }

  #check(step: Step, options: StepOptions | undefined): void {
    const { drain } = this;
    try {
      if (options !== undefined) step.options = checkStep(options);
    } finally {
      if (drain.closed && !this.#running) drain.track(() => this.cleanup());
    }
    if (drain.closed) {
      throw new ClosedError(`Cannot add to ${drain.label}: it is closed, so the resource is being closed too`);
    }
  }

  #abort(makeReason: () => unknown): void {
    this.#signal.abort(makeReason);
    if (!this.#hasChildren) return;
    for (const { child } of this.#steps.toArray()) if (child) child.#abort(makeReason);
  }

  #runUntilOneWaits(): PromiseLike<unknown> | undefined {
    for (let step; (step = this.#running = this.#steps.last);) {
      this.#steps.remove(step);
      try {
        const closing = step.options === undefined ? this.#run(step) : this.#runBounded(step, step.options);
        if (isThenable(closing)) return closing;
      } catch (error) {
        this.#fail(error);
      }
    }
    this.#leaveParent?.();
  }

  async #runRest(waiting: PromiseLike<unknown> | undefined): Promise<void> {
    for (; waiting; waiting = this.#runUntilOneWaits()) {
      try {
        await waiting;
      } catch (error) {
        this.#fail(error);
      }
    }
  }

  /** `signal` is set for a step that has a timeout. */
  #run({ verb, value, fn }: Step, signal?: AbortSignal): unknown {
    if (verb !== "use") return fn((verb === "adopt" ? value : signal ?? neverAborts()) as never);
    const { onError } = this.drain;
    return closeFully(value, fn as Method, { deadline: signal, onError });
  }

  #runBounded(step: Step, { label = "a step", timeout, retry }: StepOptions): unknown {
    if (timeout === undefined && !retry) return this.#run(step);
    const timed = (timeout ?? retry?.attemptTimeout) !== undefined;
    const options = { ...retry ?? { maxAttempts: 1 }, timeout, onError: this.drain.onError };
    return retryLoop(`close ${label}`, ({ signal }) => this.#run(step, timed ? signal : undefined), options);
  }

  #fail(error: unknown): void {
    // A step that was stopped by this scope's own signal, such as a task group, has done as it was asked.
    if (!this.#signal.aborted || error !== this.signal.reason) this.drain.fail(error, this.#running?.options?.label);
  }
}

function checkStep(options: StepOptions): StepOptions {
  const action = "add a step";
  const { label, timeout, retry } = checkOptions(action, options, "step");
  if (label !== undefined) checkString(action, "label", label);
  if (timeout !== undefined) checkDuration(action, "timeout", timeout);
  if (retry !== undefined) checkRetry(action, retry, "retry");
  return { label, timeout, retry };
}
