import { onAbort } from "../core/abort/abort.ts";
import { type Eventually, isThenable, noop, type OnError, report } from "../core/callbacks.ts";
import { checkWait } from "../core/options/checks.ts";
import { Drain, type DrainSteps } from "../core/close/drain.ts";
import { dropResult } from "../core/lease/dropped.ts";
import { ClosedError, InUseError } from "../core/errors.ts";
import { countLateUses, markCancellation, noteLateUse } from "../core/abort/cancellation.ts";
import { LazySignal } from "../core/abort/lazy_signal.ts";
import { fieldOf } from "../core/thrown.ts";
import type { Cancel } from "../core/time/timer.ts";
import type { OwnerOptions } from "../core/types.ts";
import { OWNER_OPTIONS, warnOfUnknown } from "../core/options/unknown_options.ts";
import { callStep, isInsideStep } from "./call_step.ts";
import { closerFn } from "./closers.ts";
import { Entries, MAX_DEPTH } from "./entries.ts";
import { Step, type StepOptions, type Supervisor } from "./step.ts";

/** Options for {@linkcode Scope}. */
export interface ScopeOptions extends OwnerOptions {
  /** Closes the scope when it aborts. */
  signal?: AbortSignal | undefined;
}

/** A step that closes another scope, which shares the failure of this one's work. */
export class ScopeStep extends Step {
  readonly stack: CleanupStack;
  /** A child also shares this scope's abort. A scope that was given to `use` does not. */
  readonly relation: "child" | "used";

  constructor(scope: AsyncDisposable, stack: CleanupStack, relation: ScopeStep["relation"]) {
    super({ verb: "use", resource: scope, method: scope[Symbol.asyncDispose] });
    this.stack = stack;
    this.relation = relation;
  }

  override failWork(): void {
    if (!this.mustFlush) this.stack.failWork();
  }

  override supervise(supervisor: Supervisor): void {
    // Only the inner scope's steps are cleanup. Its close also calls the listeners of its signal, which are not.
    super.supervise((_, run) => run());
    this.stack.supervise(supervisor);
  }

  /** It is the inner scope's step that is stuck, and that scope's older steps must still run. */
  override force(timeout: number): boolean {
    return this.stack.force(timeout) || super.force(timeout);
  }

  override runIfSync(onError: OnError): string[] {
    return this.stack.closeNow(onError);
  }
}

/** The inside of a `Scope`. A service makes one for each request, so it builds nothing that is not asked for. */
export class CleanupStack implements DrainSteps {
  readonly drain: Drain;
  readonly #options: ScopeOptions | undefined;
  #steps = new Entries<Step>();
  #signal = new LazySignal();
  #moved = false;
  #depth = 0;
  #supervisor: Supervisor | undefined;
  #hasHadChild = false;
  /** The state of the function that was given to `run`, here or in a scope above. */
  #work: "none" | "running" | "failed" = "none";
  #runningStep: Step | undefined;
  #parent: CleanupStack | undefined;
  #stepInParent: Step | undefined;
  #unsubscribe: Cancel | undefined;

  constructor(options: ScopeOptions | undefined) {
    this.drain = new Drain("scope", options, this);
    if (options === undefined) return;
    checkWait("create scope", options);
    warnOfUnknown("create scope", options, [...OWNER_OPTIONS, "signal"]);
    this.#options = { name: options.name, onError: options.onError, signal: options.signal };
    this.#unsubscribe = onAbort(options.signal, () => this.drain.start());
  }

  /** The signal, for a user who asks for it. */
  takeSignal(): AbortSignal {
    const { signal } = this.#signal;
    // At any other time, the reader may be a task that is only looking whether it should stop.
    if (signal.aborted && isInsideStep()) noteLateUse(signal);
    return signal;
  }

  get inheritedOptions(): OwnerOptions | undefined {
    return this.#options && { name: this.#options.name, onError: this.#options.onError };
  }

  /** What it holds, unless that is nothing or it is closing. */
  contents(): unknown[] | undefined {
    return this.drain.closed ? undefined : this.#steps.keys();
  }

  assertOpen(verb: string): void {
    this.drain.assertOpen(`${verb} ${this.drain.label}`);
  }

  /** Adds a step. It runs even if this throws, so that neither a typo in its options nor a late arrival leaks. */
  add(step: Step, options?: StepOptions): void {
    const { drain } = this;
    this.#steps.add(step);
    if (this.#supervisor) step.supervise(this.#supervisor);
    try {
      if (options !== undefined) step.configure(options);
    } finally {
      if (this.#work === "failed") this.#failWorkOf(step);
      if (drain.closed && !this.#runningStep) this.#runLateArrival();
    }
    if (drain.closed) {
      throw new ClosedError(`Cannot add to ${drain.label}: it is closed, so the resource is being closed too`);
    }
  }

  addChild(scope: AsyncDisposable, child: CleanupStack): void {
    if (this.#depth >= MAX_DEPTH) throw new RangeError(`Cannot nest a Scope more than ${MAX_DEPTH} deep`);
    child.#depth = this.#depth + 1;
    const step = new ScopeStep(scope, child, "child");
    this.add(step);
    this.#hasHadChild = true;
    child.#parent = this;
    child.#stepInParent = step;
    if (this.#signal.aborted) child.#abort(() => this.#signal.signal.reason);
  }

  /** Runs the newest step with this key ahead of its turn. Its failure goes to the caller, not to the scope's close. */
  async delete(key: unknown): Promise<boolean> {
    const step = this.#find(key);
    if (!step) return false;
    step.deletion = closerFn(() => callStep(step, this.drain.onError));
    try {
      await step.deletion.close();
    } finally {
      step.leave();
    }
    return true;
  }

  hijack(key: unknown): boolean {
    const step = this.#find(key);
    if (!step) return false;
    step.leave();
    if (step instanceof ScopeStep && step.relation === "child") step.stack.#parent = undefined;
    return true;
  }

  moveTo(heir: CleanupStack): void {
    heir.#steps = this.#steps;
    heir.#signal = this.#signal;
    heir.#hasHadChild = this.#hasHadChild;
    if (this.#work === "failed") heir.#work = "failed";
    this.#steps = new Entries();
    this.#moved = true;
    this.drain.start();
  }

  /**
   * Has every step go through `supervisor`, here and in the scopes inside, and makes `force` possible. It costs a signal
   * for each step that has to be waited for.
   */
  supervise(supervisor: Supervisor): void {
    if (this.#supervisor) return;
    this.#supervisor = supervisor;
    for (const step of this.#steps.toArray()) step.supervise(supervisor);
  }

  /** Ends the step that is under way as a timeout would, so that the older ones run. Gives whether it could. */
  force(timeout: number): boolean {
    return this.#runningStep?.force(timeout) ?? false;
  }

  /** Runs the synchronous steps that have not been begun, and drops the others. Gives the names of the unfinished. */
  closeNow(onError: OnError): string[] {
    const waiting = this.#steps.toArray().reverse();
    for (const step of waiting) step.leave();
    const running = this.#runningStep;
    return (running ? [running, ...waiting] : waiting).flatMap((step) => {
      const isUnderWay = step === running || step.deletion !== undefined;
      // Of the steps that are under way, only a scope has parts that have not been begun.
      return isUnderWay && !(step instanceof ScopeStep) ? [step.name] : step.runIfSync(onError);
    });
  }

  /** Calls `work`, and closes the scope in the way that its outcome asks for. */
  async run<T>(work: () => Eventually<T>): Promise<T> {
    const { drain } = this;
    this.#options?.signal?.throwIfAborted();
    this.assertOpen("run in");
    if (this.#work === "running") throw new InUseError(`Cannot run in ${drain.label}: another run has not ended`);
    if (this.#work === "none") this.#work = "running";
    let result: T | undefined;
    try {
      this.#throwIfWorkFailed();
      result = await work();
      this.#throwIfWorkFailed();
    } catch (error) {
      this.failWork();
      // Before the close, which may be waiting for this very lease.
      const dropping = dropResult(result, drain.onError);
      if (dropping) await dropping;
      // The caller gets the work's own error. A close that has finished has told of its failures already.
      if (!drain.finished) await drain.close().catch((failure) => report(drain.onError, failure));
      throw error;
    }
    this.#work = "none";
    try {
      await drain.close();
    } catch (error) {
      await dropResult(result, drain.onError);
      throw error;
    }
    return result;
  }

  /** Breaks the streams off at once. Left until their turn, a pipe or a listener could still complete them. */
  failWork(): void {
    if (this.#work === "failed") return;
    this.#work = "failed";
    for (const step of this.#steps.toArray().reverse()) this.#failWorkOf(step);
  }

  /** Called by the drain as the close starts. */
  stop(): void {
    this.#unsubscribe?.();
    if (this.#moved) return;
    if (this.#work === "running") this.failWork();
    const outer = this.#options?.signal;
    if (outer?.aborted) this.#abort(() => markCancellation(outer.reason));
    else this.#abort(() => this.drain.abortReason);
  }

  /** Runs the steps, newest first. The result is a promise only if one of them has to be waited for. */
  cleanup(): Promise<void> | void {
    const waiting = this.#runUntilOneWaits();
    if (waiting) return this.#runRest(waiting);
  }

  describe(): string {
    return `waiting for ${this.#runningStep?.label ?? "an unlabelled step"}`;
  }

  #runLateArrival(): void {
    this.drain.track(() => this.cleanup());
  }

  #find(key: unknown): Step | undefined {
    return this.#steps.find(key, (step) => !step.deletion);
  }

  #throwIfWorkFailed(): void {
    if (this.#work !== "failed") return;
    if (this.#signal.aborted) throw this.#signal.signal.reason;
    throw new ClosedError(`Cannot run in ${this.drain.label}: the work of the scope that holds it has failed`);
  }

  #failWorkOf(step: Step): void {
    // Breaking off an earlier stream may have called back into the scope.
    if (!step.isHeld) return;
    // Of the steps that are under way, only a scope has parts that have not been begun.
    if (step.deletion && !(step instanceof ScopeStep)) return;
    try {
      step.failWork();
    } catch (error) {
      this.drain.fail(error, step.label);
    }
  }

  #abort(makeReason: () => unknown): void {
    if (this.#signal.aborted) return;
    this.#signal.abort(makeReason);
    if (!this.#hasHadChild) return;
    for (const step of this.#steps.toArray()) {
      if (step instanceof ScopeStep && step.relation === "child" && step.isHeld) step.stack.#abort(makeReason);
    }
  }

  #runUntilOneWaits(): Promise<unknown> | undefined {
    while (this.#steps.newest) {
      const step = this.#steps.newest;
      step.leave();
      this.#runningStep = step;
      const waiting = this.#runStep(step);
      if (waiting) return waiting;
    }
    this.#runningStep = undefined;
    this.#stepInParent?.leave();
  }

  async #runRest(first: Promise<unknown>): Promise<void> {
    let waiting: Promise<unknown> | undefined = first;
    while (waiting) {
      await waiting;
      waiting = this.#runUntilOneWaits();
    }
  }

  /** Runs a step and records its failure. It gives a promise, which never rejects, if the step has to be waited for. */
  #runStep(step: Step): Promise<unknown> | undefined {
    if (step.deletion) return step.deletion.close().catch(noop);
    const before = this.#countLateUses();
    try {
      const closing = callStep(step, this.drain.onError);
      if (isThenable(closing)) return this.#awaitStep(step, closing, before);
    } catch (error) {
      this.#stepFailed(step, error, this.#countLateUses() - before);
    }
  }

  #awaitStep(step: Step, closing: PromiseLike<unknown>, lateUsesBefore: number): Promise<unknown> {
    const afterCall = this.#countLateUses();
    return Promise.resolve(closing).catch((error) => {
      const after = step.isAsyncCallback ? this.#countLateUses() : afterCall;
      this.#stepFailed(step, error, after - lateUsesBefore);
    });
  }

  /** How often this scope's signal, or one that it follows, has been reached for since it aborted. */
  #countLateUses(): number {
    const own = countLateUses(this.#signal.existing) + countLateUses(this.#options?.signal);
    return this.#parent ? own + this.#parent.#countLateUses() : own;
  }

  #isOwnAbort(error: unknown): boolean {
    if (!this.#signal.aborted) return false;
    const { reason } = this.#signal.signal;
    // Node's functions wrap the reason. Any other error that has it as its cause tells of work that was not done.
    return error === reason || (fieldOf(error, "name") === "AbortError" && fieldOf(error, "cause") === reason);
  }

  #stepFailed(step: Step, error: unknown, lateUses: number): void {
    if (!this.#isOwnAbort(error)) return this.drain.fail(error, step.label);
    // A step that only waited for work which the signal has stopped, such as a task group, has done as it was asked.
    if (lateUses === 0) return;
    const cause = "it was begun with the scope's signal, which aborts as the close starts";
    const advice = "use the signal that defer() passes to it";
    this.drain.fail(new ClosedError(`Cannot run a step: ${cause}; ${advice}`, { cause: error }), step.label);
  }
}
