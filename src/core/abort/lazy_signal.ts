import { noop } from "../callbacks.ts";

/** An `AbortController` that makes its signal, and its reason, only if somebody looks. Most are never looked at. */
export class LazySignal {
  #controller: AbortController | undefined;
  #makeReason: (() => unknown) | undefined;

  get aborted(): boolean {
    return this.#makeReason !== undefined;
  }

  /** The signal, if somebody has looked. */
  get existing(): AbortSignal | undefined {
    return this.#controller?.signal;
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

const SHARED_BY = 1000;

let never: AbortSignal | undefined;
let uses = 0;

/**
 * A signal for work that has no bounds. As it never aborts, it keeps no listener, and one can serve many. It is replaced
 * now and then, since it does hold on to what `AbortSignal.any` derives from it.
 */
export function neverAborts(): AbortSignal {
  if (uses % SHARED_BY === 0) {
    never = Object.defineProperty(new AbortController().signal, "addEventListener", {
      value: noop,
      writable: true,
      configurable: true,
    });
  }
  uses++;
  return never!;
}
