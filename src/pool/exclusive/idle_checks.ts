import type { List } from "../../core/list.ts";
import type { Resource } from "./resource.ts";

const AT_ONCE = 3;

/** A round of validation of idle resources. It takes a few at a time, and leaves callers at least as many as it has. */
export class IdleChecks<T> {
  readonly #idle: List<Resource<T>>;
  readonly #check: (resource: Resource<T>, done: () => void) => void;
  #due: Resource<T>[] = [];
  #running = 0;
  #starting = false;

  constructor(idle: List<Resource<T>>, check: (resource: Resource<T>, done: () => void) => void) {
    this.#idle = idle;
    this.#check = check;
  }

  /** Takes the place of what is left of the last round. A resource that is lent at its turn is passed over. */
  begin(oldestFirst: Resource<T>[]): void {
    this.#due = oldestFirst.reverse();
    this.#startMore();
  }

  #mayStartOne(): boolean {
    return this.#running === 0 || this.#running < Math.min(AT_ONCE, this.#idle.size - 1);
  }

  #startMore(): void {
    // A check that answers at once comes back here, and the loop below carries on for it.
    if (this.#starting) return;
    this.#starting = true;
    while (this.#due.length > 0 && this.#mayStartOne()) {
      const resource = this.#due.pop()!;
      if (!this.#idle.has(resource)) continue;
      this.#running++;
      this.#check(resource, () => {
        this.#running--;
        this.#startMore();
      });
    }
    this.#starting = false;
  }
}
