import { noop } from "../core/callbacks.ts";
import { isInstance } from "../core/thrown.ts";
import { warnOnce } from "../core/warn_once.ts";
import type { EtcdClient } from "./client.ts";
import { EtcdRefusal } from "./member.ts";
import type { StatusReply } from "./wire.ts";

const MAX_TRIES = 3;

/** Whether a leader that has stalled may revoke leases that are alive: https://github.com/etcd-io/etcd/issues/15247 */
function revokesLiveLeases(version: string): boolean {
  const [major, minor, patch = 0] = version.split(".").map((part) => parseInt(part));
  if (major !== 3) return false;
  return (minor === 4 && patch < 31) || (minor === 5 && patch < 13);
}

function warnIfOld(version: string): void {
  if (!revokesLiveLeases(version)) return;
  warnOnce(
    `etcd ${version} can give one lock to two holders after its leader has stalled ` +
      "(https://github.com/etcd-io/etcd/issues/15247). Upgrade to 3.4.31, 3.5.13 or later, and fence your writes.",
  );
}

/** Finds out a server's version while other work is under way, and warns if its locks are unsafe. */
export class VersionCheck {
  readonly #etcd: EtcdClient;
  #triesLeft = MAX_TRIES;
  #asking = false;

  constructor(etcd: EtcdClient) {
    this.#etcd = etcd;
  }

  /** Nothing waits for the request, and it is aborted when `work` ends, so that it never keeps the process alive. */
  runBeside(work: Promise<unknown>): void {
    if (this.#asking || this.#triesLeft === 0) return;
    const controller = new AbortController();
    const stop = () => {
      if (this.#asking) controller.abort();
    };
    work.then(stop, stop);
    this.#ask(controller.signal).catch(noop);
  }

  async #ask(signal: AbortSignal): Promise<void> {
    this.#asking = true;
    this.#triesLeft--;
    try {
      const { version = "" } = await this.#etcd.peek<StatusReply>("maintenance/status", {}, signal);
      this.#triesLeft = 0;
      warnIfOld(version);
    } catch (error) {
      // Some versions tell their status only to root.
      if (isInstance(error, EtcdRefusal) && error.kind === "final") this.#triesLeft = 0;
    } finally {
      this.#asking = false;
    }
  }
}
