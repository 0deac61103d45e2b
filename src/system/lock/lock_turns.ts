import { timeoutError } from "../../core/abort/race.ts";
import { show } from "../../core/text.ts";
import { WaitQueue } from "../../core/wait/wait_queue.ts";
import { describeHolder, type LockHolder } from "./lock_holder.ts";

/** Has a path only while it is somebody's turn. */
const turnsByPath = /* @__PURE__ */ new Map<string, LockTurns>();

/** This process's callers for one lock file. Only the one whose turn it is asks the kernel. */
export class LockTurns {
  /** Set while the one whose turn it is has the lock. */
  holder: LockHolder | undefined;
  readonly #path: string;
  readonly #queue: WaitQueue<LockTurns>;

  private constructor(path: string) {
    this.#path = path;
    this.#queue = new WaitQueue({ expired: (timeout) => LockTurns.expired(path, timeout) });
  }

  /** Takes the turn, or gives `undefined` if it is somebody else's. */
  static tryTake(path: string): LockTurns | undefined {
    if (turnsByPath.has(path)) return undefined;
    const turns = new LockTurns(path);
    turnsByPath.set(path, turns);
    return turns;
  }

  /** Waits for the turn, behind those who came earlier. It takes no timeout, since the queue's would follow a fake clock. */
  static async take(path: string, signal: AbortSignal): Promise<LockTurns> {
    return LockTurns.tryTake(path) ?? await turnsByPath.get(path)!.#queue.wait({ signal }, undefined);
  }

  /** Passes the turn to the next caller, if there is one. */
  pass(): void {
    this.holder = undefined;
    const next = this.#queue.peek();
    if (next) this.#queue.grant(next, this);
    else turnsByPath.delete(this.#path);
  }

  /** The error for a wait that has run out. It names the holder. */
  static expired(path: string, timeout: number): Error {
    return timeoutError(`lock ${show(path)}`, timeout, describeHolder(path, turnsByPath.get(path)?.holder));
  }
}
