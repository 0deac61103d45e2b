import { noop } from "./callbacks.ts";

/** An `AbortController` that makes its signal, and its reason, only if somebody looks. Most are never looked at. */
export class LazySignal {
  #controller: AbortController | undefined;
  #makeReason: (() => unknown) | undefined;

  get aborted(): boolean {
    return this.#makeReason !== undefined;
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.#makeReason) this.#controller.abort(this.#makeReason());
    }
    return this.#controller.signal;
  }

  abort(makeReason: () => unknown): void {
    if (this.#makeReason) return;
    this.#makeReason = makeReason;
    this.#controller?.abort(makeReason());
  }
}

let never: AbortSignal | undefined;

/** A signal for work that has no bounds. As it never aborts, it keeps no listener, and so one serves everybody. */
export function neverAborts(): AbortSignal {
  return never ??= Object.defineProperty(new AbortController().signal, "addEventListener", {
    value: noop,
    writable: true,
    configurable: true,
  });
}
