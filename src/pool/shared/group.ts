import { exponentialBackoff } from "../../core/retry/backoff.ts";
import { type Eventually, settle } from "../../core/callbacks.ts";
import { now } from "../../core/time/clock.ts";
import { ConditionWaiters } from "../../core/wait/condition_waiters.ts";
import type { Drain } from "../../core/close/drain.ts";
import { type Trace, traceCall } from "../../core/lease/leaks.ts";
import { Loan, type TakeBack } from "../../core/lease/loan.ts";
import { select, type Strategy } from "../../core/select.ts";
import { show } from "../../core/text.ts";
import { Alarm } from "../../core/time/timer.ts";
import type { AcquireOptions, Lease, WaitOptions } from "../../core/types.ts";
import { WaitQueue } from "../../core/wait/wait_queue.ts";
import { Hooks, type HookSettings } from "../hooks.ts";
import type { Totals } from "../stats.ts";
import type { DestroyReason } from "../types.ts";
import type { SharedSlots } from "./slots.ts";

/** One resource of a key. The links are for the pool's list of idle resources. */
export interface Member<K, T> {
  prev: Member<K, T> | undefined;
  next: Member<K, T> | undefined;
  readonly group: SharedGroup<K, T>;
  readonly value: T;
  /** How many hold it. */
  busy: number;
  /** Whether `validate` is running on it. */
  checking: boolean;
  /** Once set, it gets no new holder, and is destroyed after its last. */
  retireReason: DestroyReason | undefined;
}

/** What the keys of one `SharedPool` have in common. */
export interface SharedContext<K, T> {
  readonly drain: Drain;
  readonly totals: Totals;
  readonly slots: SharedSlots<SharedGroup<K, T>, Member<K, T>>;
  readonly groups: Map<K, SharedGroup<K, T>>;
  /** How many resources of each key are being destroyed. It outlasts the group of a key that is removed. */
  readonly destroying: Map<K, number>;
  readonly config: HookSettings<T> & {
    perKey: number;
    select: Strategy;
    acquireTimeout: number;
    idleTimeout: number;
    checkInterval: number;
  };
  create(key: K, signal: AbortSignal): Eventually<T>;
}

// Callers who came together are spread over the resources as these arrive, but a slow one holds nobody up for longer.
const SPREAD_WINDOW = 100;

/** The resources of one key of a `SharedPool`. Once removed from the pool, it only winds down. */
export class SharedGroup<K, T> {
  // The links are for the pool's list of starved keys.
  prev: SharedGroup<K, T> | undefined = undefined;
  next: SharedGroup<K, T> | undefined = undefined;
  /** Those that take new holders. */
  readonly members: Member<K, T>[] = [];
  readonly queue: WaitQueue<Lease<T>>;
  readonly conditions: ConditionWaiters = new ConditionWaiters(() => this.#describe());
  /** Slots taken. */
  size = 0;
  readonly #key: K;
  readonly #label: string;
  readonly #pool: SharedContext<K, T>;
  readonly #hooks: Hooks<T>;
  readonly #alarm = Alarm.background(() => this.#ring());
  #creating = 0;
  #holders = 0;
  /** Counts the picks, for round-robin. */
  #turn = 0;
  /** Creates that have failed in a row. */
  #failures = 0;
  /** After a failure, no create that nobody waits for starts before this time. */
  #backOffUntil = 0;
  /** When the resources are destroyed for being idle. */
  #idleAt = Infinity;
  /** When they are next validated. */
  #checkAt = Infinity;
  /** When the waiters stop waiting for more creates, and share what there is. */
  #spreadUntil = Infinity;
  #invalidatedWhileCreating: T[] = [];
  /** Failures of creates that somebody is waiting on. They are reported unless that wait ends in one of them. */
  #heldBack: unknown[] = [];
  #warmers = 0;
  /** Whether `warm` has creates to start once the key's destroys have ended. */
  #warmsAfterDestroys = false;
  #ended: { reason: DestroyReason; error: Error } | undefined;

  constructor(key: K, pool: SharedContext<K, T>) {
    const { drain, totals, config } = pool;
    const label = `${drain.label} at ${show(key)}`;
    this.#pool = pool;
    this.#label = label;
    this.#key = key;
    this.#hooks = new Hooks(label, drain, () => config, () => totals);
    this.queue = new WaitQueue({
      clocked: true,
      expired: (timeout) => this.#hooks.waitExpired(`acquire from ${label}`, timeout, this.#describe()),
      wake: () => this.#update(),
      left: (waiter, outcome) => totals.countWait(waiter.since, outcome, this.queue.size),
    });
  }

  acquire(options: AcquireOptions | undefined): Eventually<Lease<T>> {
    const trace = traceCall(this.#label, options?.purpose, this.#pool.drain);
    if (this.members.length === 0 || this.queue.size > 0) {
      return this.queue.wait(options, undefined, { trace, defaultTimeout: this.#pool.config.acquireTimeout });
    }
    const lease = this.#lend(this.#pick(), options?.purpose, trace);
    this.#fill();
    return lease;
  }

  async warm(options: WaitOptions | undefined): Promise<void> {
    this.#warmers++;
    this.#backOffUntil = 0;
    const failuresBefore = this.#failures;
    try {
      this.#warmsAfterDestroys = this.#destroying > 0;
      this.#fill();
      const isDone = () => (this.#creating === 0 && !this.#warmsAfterDestroys) || !!this.#ended;
      await this.conditions.wait(`warm ${this.#label}`, isDone, options);
      if (this.#ended) throw this.#ended.error;
      if (this.#failures === failuresBefore) return;
      this.#heldBack = [];
      throw this.#hooks.lastError;
    } finally {
      this.#warmers--;
      if (this.#warmers === 0) this.#warmsAfterDestroys = false;
      this.#update();
    }
  }

  invalidate(value: T): boolean {
    const found = this.members.filter((member) => Object.is(member.value, value));
    if (found.length === 0 && this.#creating > 0) this.#invalidatedWhileCreating.push(value);
    for (const member of found) this.#retire(member, "invalidated");
    return found.length > 0;
  }

  refuse(error: Error): void {
    this.queue.failAll(error);
    this.#pool.slots.removeStarved(this);
  }

  /** Leaves the pool: no waiter stays, and each resource goes after its last holder. */
  end(reason: DestroyReason, error: Error): void {
    this.#ended = { reason, error };
    this.#pool.groups.delete(this.#key);
    this.refuse(error);
    for (const member of [...this.members]) this.#retire(member, reason);
    this.#update();
  }

  get #destroying(): number {
    return this.#pool.destroying.get(this.#key) ?? 0;
  }

  /** A resource counts until it is destroyed, since a device or a file may not be open twice. */
  get #isBelowPerKey(): boolean {
    const missing = this.#pool.config.perKey - this.members.length - this.#creating;
    return missing > 0 && missing > this.#destroying;
  }

  #countDestroying(change: 1 | -1): void {
    const count = this.#destroying + change;
    if (count === 0) this.#pool.destroying.delete(this.#key);
    else this.#pool.destroying.set(this.#key, count);
  }

  /** Its turn has come, and a slot is free. */
  #takeFreeSlot(): void {
    this.#pool.slots.removeStarved(this);
    this.#startCreate();
    this.#fill();
  }

  #startCreate(): void {
    const pool = this.#pool;
    pool.slots.beginCreate();
    pool.drain.enter();
    this.size++;
    this.#creating++;
    const create = () => this.#hooks.create((signal) => pool.create(this.#key, signal));
    // Through a promise, so that all the creates of one key start before any caller is served.
    settle(async () => await create(), (value) => this.#admit(value), (error) => {
      this.#endCreate();
      this.#createFailed(error);
      this.#freeSlot();
    });
  }

  #retire(member: Member<K, T>, reason: DestroyReason): void {
    if (member.retireReason) return;
    const { idle } = this.#pool.slots;
    member.retireReason = reason;
    this.members.splice(this.members.indexOf(member), 1);
    if (idle.has(member)) idle.remove(member);
    this.#destroyIfFree(member);
    this.#update();
  }

  #describe(): string {
    const { isFull, max } = this.#pool.slots;
    const full = isFull ? `, all ${max} of "maxTotal" taken` : "";
    const destroying = this.#destroying > 0 ? `, ${this.#destroying} being destroyed` : "";
    const resources = `${this.members.length} ready, ${this.#creating} being created${destroying}${full}`;
    return `${resources}${this.#pool.drain.purposes()}, ${this.queue.size} waiting`;
  }

  #pick(): Member<K, T> {
    return select(this.members, this.#pool.config.select, this.#turn++);
  }

  #lend(member: Member<K, T>, purpose: string | undefined, trace: Trace | undefined): Lease<T> {
    const { slots, drain, totals } = this.#pool;
    if (slots.idle.has(member)) slots.idle.remove(member);
    member.busy++;
    this.#holders++;
    this.#idleAt = Infinity;
    totals.acquired++;
    drain.enter(purpose);
    return new Loan(member.value, member, this.#takeBack, purpose, trace);
  }

  readonly #takeBack: TakeBack<Member<K, T>> = (member, purpose) => {
    this.#holders--;
    member.busy--;
    if (member.busy === 0) {
      if (member.retireReason) this.#destroyIfFree(member);
      else this.#pool.slots.idle.push(member);
      this.#update();
    }
    this.#pool.drain.leave(purpose);
  };

  /** Starts creates up to `perKey`, in slots that nobody waits for, unless one failed a moment ago. */
  #fill(): void {
    while (this.#isBelowPerKey && this.#pool.slots.hasRoom && !this.#ended) {
      if (this.#backOffUntil > now()) return;
      this.#startCreate();
    }
  }

  #endCreate(): void {
    this.#pool.slots.endCreate();
    this.#creating--;
    if (this.#creating === 0) this.#invalidatedWhileCreating = [];
  }

  #admit(value: T): void {
    const invalidated = this.#invalidatedWhileCreating.includes(value);
    const member = {
      prev: undefined,
      next: undefined,
      group: this,
      value,
      busy: 0,
      checking: false,
      retireReason: undefined,
    };
    this.#endCreate();
    if (invalidated) {
      const error = new Error(`Cannot use a new resource of ${this.#label}: invalidated`);
      this.#hooks.lastError = error;
      this.#createFailed(error);
    }
    this.members.push(member);
    if (invalidated || this.#ended) return this.#retire(member, this.#ended?.reason ?? "invalidated");
    if (this.#warmers === 0) this.#failures = 0;
    this.#pool.slots.idle.push(member);
    const fairShare = Math.ceil(this.queue.size / (this.#creating + 1));
    this.#serve(fairShare, member);
    if (this.queue.size > 0) this.#spreadUntil = Math.min(this.#spreadUntil, now() + SPREAD_WINDOW);
    if (this.#pool.config.given.validate) {
      this.#checkAt = Math.min(this.#checkAt, now() + this.#pool.config.checkInterval);
    }
    this.#update();
  }

  /** Serves up to `count` waiters: from `member` if it is given, and otherwise as `select` says. */
  #serve(count: number, member?: Member<K, T>): void {
    for (let served = 0; served < count && this.members.length > 0; served++) {
      const waiter = this.queue.peek();
      if (!waiter) return;
      const lease = this.#lend(member ?? this.#pick(), waiter.purpose, waiter.trace);
      this.queue.grant(waiter, lease);
    }
  }

  /** The waiters share the creates, so they are rejected only when the last one has failed. */
  #createFailed(error: unknown): void {
    this.#failures++;
    const backoff = exponentialBackoff();
    this.#backOffUntil = now() + backoff(this.#failures, error);
    const callersNeedIt = this.members.length === 0 && this.queue.peek() !== undefined;
    const warmersNeedIt = this.#warmers > 0 && !this.#ended;
    if (callersNeedIt && this.#creating === 0) {
      this.#heldBack = [];
      this.queue.failAll(error);
    } else if (callersNeedIt || warmersNeedIt) {
      this.#heldBack.push(error);
    } else {
      this.#hooks.report(error);
    }
  }

  #destroyIfFree(member: Member<K, T>): void {
    if (member.busy > 0) return;
    // Counted even while a check holds it up, or others would be evicted for the slot that it is about to free.
    this.#pool.slots.beginDestroy();
    this.#countDestroying(1);
    if (!member.checking) this.#destroy(member);
  }

  #destroy(member: Member<K, T>): void {
    this.#hooks.destroy(member.value, member.retireReason!, () => {
      this.#pool.slots.endDestroy();
      this.#countDestroying(-1);
      this.#freeSlot();
    });
  }

  #freeSlot(): void {
    this.size--;
    this.#pool.slots.free();
    this.#update();
    // If the key was removed and asked for again, its new group may have been waiting for this.
    const successor = this.#ended && this.#pool.groups.get(this.#key);
    if (successor) successor.#update();
    this.#pool.drain.leave();
  }

  /** Every change of state ends here. */
  #update(): void {
    const { groups, config } = this.#pool;
    if (this.#creating === 0) this.#serve(Infinity);
    if (this.queue.size === 0) {
      this.#spreadUntil = Infinity;
      this.#reportHeldBack();
    }
    this.#shareSlots();
    if (this.#warmsAfterDestroys && this.#destroying === 0) {
      this.#warmsAfterDestroys = false;
      this.#fill();
    }
    const isIdle = this.#holders === 0 && this.queue.size === 0 && this.members.length > 0;
    if (isIdle) {
      // Retiring one comes back here for the next.
      if (config.idleTimeout === 0) return this.#retire(this.members[0]!, "idle-timeout");
      if (config.idleTimeout < Infinity) this.#idleAt = Math.min(this.#idleAt, now() + config.idleTimeout);
    }
    this.#setAlarm();
    this.conditions.check();
    const isUnused = this.size === 0 && this.queue.size === 0 && this.#warmers === 0;
    if (isUnused && groups.get(this.#key) === this) groups.delete(this.#key);
  }

  #reportHeldBack(): void {
    if (this.#heldBack.length === 0 || this.#warmers > 0) return;
    for (const error of this.#heldBack.splice(0)) this.#hooks.report(error);
  }

  /** Says whether this key needs a slot, and then does what can be done for all the keys that need one. */
  #shareSlots(): void {
    const { slots } = this.#pool;
    const isStarved = this.queue.size > 0 && this.members.length === 0 && this.#creating === 0 && this.#isBelowPerKey;
    if (isStarved) slots.addStarved(this);
    else slots.removeStarved(this);
    for (let relief = slots.nextRelief(); relief; relief = slots.nextRelief()) {
      if (relief.kind === "create") relief.group.#takeFreeSlot();
      else relief.member.group.#retire(relief.member, "evicted");
    }
  }

  #setAlarm(): void {
    if (this.members.length > 0) {
      this.#alarm.ringBy(Math.min(this.#idleAt, this.#checkAt, this.#spreadUntil));
    } else {
      this.#alarm.clear();
      this.#idleAt = Infinity;
      this.#checkAt = Infinity;
    }
  }

  #ring(): void {
    const time = now();
    if (time >= this.#spreadUntil) this.#serve(Infinity);
    while (time >= this.#idleAt && this.members[0]) this.#retire(this.members[0], "idle-timeout");
    if (time >= this.#checkAt) {
      this.#checkAt = time + this.#pool.config.checkInterval;
      for (const member of [...this.members]) {
        if (!member.checking && !member.retireReason) this.#check(member);
      }
    }
    this.#update();
  }

  #check(member: Member<K, T>): void {
    member.checking = true;
    this.#hooks.run(member.value, 0, ["validate"], (failure) => {
      member.checking = false;
      if (member.retireReason && member.busy === 0) this.#destroy(member);
      else if (failure) this.#retire(member, failure.reason);
      if (failure?.thrown) this.#hooks.report(failure.thrown.error);
    });
  }
}
