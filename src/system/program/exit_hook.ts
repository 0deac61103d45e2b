import { closeFully } from "../../cleanup/close_fully.ts";
import { type Closeable, closerOf } from "../../cleanup/closeable.ts";
import { checkSyncCloser } from "../../cleanup/close_sync.ts";
import { cleanupStackOf, Scope } from "../../cleanup/scope.ts";
import { explain } from "../../core/aggregate.ts";
import { promised } from "../../core/callbacks.ts";
import { runAsCleanup } from "./cleanup_context.ts";
import { closeNow, closeRestNow, endsInTime, scopeEndsInTime } from "./closing.ts";
import type { Hook } from "./hooks.ts";

/** The options of `closeOnExit`, checked and with their defaults. */
export interface ExitHookOptions {
  timeout: number;
  label: string;
  signals: readonly string[] | undefined;
}

/** Closes a resource that was given to `closeOnExit`. It does so once, whatever asks first. */
export class ExitHook implements Hook {
  readonly signals: readonly string[] | undefined;
  readonly #resource: Closeable;
  readonly #dispose: ReturnType<typeof closerOf>;
  readonly #timeout: number;
  readonly #label: string;
  #occasion = "on exit";
  #closing: Promise<boolean> | undefined;
  #clean = true;

  constructor(resource: Closeable, { timeout, label, signals }: ExitHookOptions) {
    this.#dispose = closerOf(resource);
    this.#resource = resource;
    this.#timeout = timeout;
    this.#label = label;
    this.signals = signals;
    if (resource instanceof Scope) cleanupStackOf(resource).supervise(runAsCleanup);
  }

  close(): Promise<boolean> {
    this.#closing ??= this.#closeInTime((deadline) => closeFully(this.#resource, this.#dispose, { deadline }));
    return this.#closing;
  }

  /** Closes it while the process goes on, because another resource has taken its key. */
  closeReplaced(): Promise<boolean> {
    if (!this.#closing) this.#occasion = "after it was replaced";
    return this.close();
  }

  closeNow(unfinished: string[] = []): boolean {
    if (this.#closing) return this.closeRestNow(unfinished);
    unfinished.push(...closeNow(this.#resource, this.#label, (error) => this.#fail(error)));
    return this.#clean;
  }

  closeRestNow(unfinished: string[] = []): boolean {
    unfinished.push(...closeRestNow(this.#resource, this.#label, (error) => this.#fail(error)));
    return this.#clean;
  }

  closeBeforeRestart(unfinished: string[]): void {
    const resource = this.#resource;
    if (this.#closing || resource instanceof Scope) return void this.closeNow(unfinished);
    const close = syncCloserIfAny(resource);
    if (!close) return void unfinished.push(this.#label);
    // A promise would report a failure too late, since no microtask runs before a restart.
    try {
      const result = close.call(resource);
      this.#closing = this.#closeInTime(() => result);
    } catch (error) {
      this.#fail(error);
      this.#closing = Promise.resolve(false);
    }
  }

  async #closeInTime(begin: (deadline: AbortSignal) => unknown): Promise<boolean> {
    const action = `close ${this.#label} ${this.#occasion}`;
    const resource = this.#resource;
    try {
      const timeIsUp = new AbortController();
      const start = () => begin(timeIsUp.signal);
      // A scope does this for each of its steps.
      const closing = promised(() => resource instanceof Scope ? start() : runAsCleanup({ name: this.#label }, start));
      const inTime = resource instanceof Scope
        ? await scopeEndsInTime(action, resource, closing, this.#timeout)
        : await endsInTime(action, closing, this.#timeout);
      if (!inTime && !(resource instanceof Scope)) timeIsUp.abort();
      return inTime && this.#clean;
    } catch (error) {
      this.#fail(error);
      return false;
    }
  }

  #fail(error: unknown): void {
    console.error(`Cannot close ${this.#label} ${this.#occasion}: ${explain(error)}`);
    this.#clean = false;
  }
}

function syncCloserIfAny(resource: Closeable): ReturnType<typeof checkSyncCloser> | undefined {
  try {
    return checkSyncCloser(resource as object);
  } catch {
    return undefined;
  }
}
