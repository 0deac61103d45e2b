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

export interface Member<K, T> {
  prev: Member<K, T> | undefined;
  next: Member<K, T> | undefined;
  readonly group: SharedGroup<K, T>;
  readonly value: T;
  /** Its holders. */
  busy: number;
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
  #turn = 0;
  #failures = 0;
  #growAt = 0;
  #idleAt = Infinity;
  #checkAt = Infinity;
  #spreadUntil = Infinity;
  #invalidatedWhileCreating: T[] = [];
  /** Failures of creates that somebody is waiting on. They are reported unless that wait ends in one of them. */
  #heldBack: unknown[] = [];
  #warmers = 0;
  #ended: { reason: DestroyReason; error: Error } | undefined;

  constructor(key: K, pool: SharedContext<K, T>) {
    const { drain, totals, config } = this.#pool = pool;
    const label = this.#label = `${drain.label} at ${show(key)}`;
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
    this.#growAt = 0;
    const failures = this.#failures;
    try {
      this.#fill();
      await this.conditions.wait(`warm ${this.#label}`, () => this.#creating === 0 || !!this.#ended, options);
      if (this.#ended) throw this.#ended.error;
      if (this.#failures === failures) return;
      this.#heldBack = [];
      throw this.#hooks.lastError;
    } finally {
      this.#warmers--;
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
    this.#pool.slots.setStarved(this, false);
  }

  /** Leaves the pool: no waiter stays, and each resource goes after its last holder. */
  end(reason: DestroyReason, error: Error): void {
    this.#ended = { reason, error };
    this.#pool.groups.delete(this.#key);
    this.refuse(error);
    for (const member of [...this.members]) this.#retire(member, reason);
    this.#update();
  }

  /** Its turn has come, and a slot is free. */
  #start(): void {
    this.#pool.slots.setStarved(this, false);
    this.#grow();
    this.#fill();
  }

  #grow(): void {
    const pool = this.#pool;
    pool.slots.beginCreate();
    pool.drain.enter();
    this.size++;
    this.#creating++;
    const create = () => this.#hooks.create((signal) => pool.create(this.#key, signal));
    // Through a promise, so that all the creates of one key start before any caller is served.
    settle(async () => await create(), (value) => this.#admit(value), (error) => {
      this.#endCreate();
      this.#fail(error);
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
    const { drain } = this.#pool;
    return `${this.members.length} ready, ${this.#creating} being created${full}${drain.purposes()}, ${this.queue.size} waiting`;
  }

  #pick(): Member<K, T> {
    return select(this.members, this.#pool.config.select, this.#turn++);
  }

  #lend(member: Member<K, T>, purpose: string | undefined, trace: Trace | undefined): Lease<T> {
    const { slots: { idle }, drain, totals } = this.#pool;
    if (member.busy++ === 0 && idle.has(member)) idle.remove(member);
    this.#holders++;
    this.#idleAt = Infinity;
    totals.acquired++;
    drain.enter(purpose);
    return new Loan(member.value, member, this.#takeBack, purpose, trace);
  }

  readonly #takeBack: TakeBack<Member<K, T>> = (member, purpose) => {
    this.#holders--;
    if (--member.busy === 0) {
      if (member.retireReason) this.#destroyIfFree(member);
      else this.#pool.slots.idle.push(member);
      this.#update();
    }
    this.#pool.drain.leave(purpose);
  };

  /** Starts creates up to `perKey`, in slots that nobody waits for, unless one failed a moment ago. */
  #fill(): void {
    const { slots, config } = this.#pool;
    while (this.members.length + this.#creating < config.perKey && slots.hasRoom && !this.#ended) {
      if (this.#growAt > now()) return;
      this.#grow();
    }
  }

  #endCreate(): void {
    this.#pool.slots.endCreate();
    if (--this.#creating === 0) this.#invalidatedWhileCreating = [];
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
      this.#fail(this.#hooks.lastError = new Error(`Cannot use a new resource of ${this.#label}: invalidated`));
    }
    this.members.push(member);
    if (invalidated || this.#ended) return this.#retire(member, this.#ended?.reason ?? "invalidated");
    if (this.#warmers === 0) this.#failures = 0;
    this.#pool.slots.idle.push(member);
    this.#serve(Math.ceil(this.queue.size / (this.#creating + 1)), member);
    if (this.queue.size > 0) this.#spreadUntil = Math.min(this.#spreadUntil, now() + SPREAD_WINDOW);
    if (this.#pool.config.given.validate) {
      this.#checkAt = Math.min(this.#checkAt, now() + this.#pool.config.checkInterval);
    }
    this.#update();
  }

  #serve(count: number, member?: Member<K, T>): void {
    for (let waiter; count-- > 0 && this.members.length > 0 && (waiter = this.queue.peek());) {
      this.queue.grant(waiter, this.#lend(member ?? this.#pick(), waiter.purpose, waiter.trace));
    }
  }

  /** The waiters share the creates, so they are rejected only when the last hope has failed. */
  #fail(error: unknown): void {
    this.#growAt = now() + exponentialBackoff()(++this.#failures, error);
    const hopeless = this.members.length + this.#creating === 0;
    if (this.members.length === 0 && this.queue.peek()) {
      if (!hopeless) return void this.#heldBack.push(error);
      this.#heldBack = [];
      this.queue.failAll(error);
    } else if (this.#warmers === 0 || this.#ended) this.#hooks.report(error);
    else this.#heldBack.push(error);
  }

  #destroyIfFree(member: Member<K, T>): void {
    if (member.busy > 0) return;
    // Counted even while a check holds it up, or others would be evicted for the slot that it is about to free.
    this.#pool.slots.beginDestroy();
    if (!member.checking) this.#destroy(member);
  }

  #destroy(member: Member<K, T>): void {
    this.#hooks.destroy(member.value, member.retireReason!, () => {
      this.#pool.slots.endDestroy();
      this.#freeSlot();
    });
  }

  #freeSlot(): void {
    this.size--;
    this.#pool.slots.free();
    this.#update();
    this.#pool.drain.leave();
  }

  /** Every change of state ends here. */
  #update(): void {
    const { slots, groups, config } = this.#pool;
    if (this.#creating === 0) this.#serve(Infinity);
    if (this.queue.size === 0) {
      this.#spreadUntil = Infinity;
      if (this.#heldBack.length > 0 && this.#warmers === 0) {
        for (const error of this.#heldBack.splice(0)) this.#hooks.report(error);
      }
    }
    slots.setStarved(this, this.queue.size > 0 && this.members.length + this.#creating === 0);
    for (let next; (next = slots.next());) {
      if (next.start) next.start.#start();
      else next.evict.group.#retire(next.evict, "evicted");
    }
    if (this.#holders + this.queue.size === 0 && this.members.length > 0) {
      if (config.idleTimeout === 0) return this.#retire(this.members[0]!, "idle-timeout");
      if (config.idleTimeout < Infinity) this.#idleAt = Math.min(this.#idleAt, now() + config.idleTimeout);
    }
    if (this.members.length > 0) this.#alarm.ringBy(Math.min(this.#idleAt, this.#checkAt, this.#spreadUntil));
    else {
      this.#alarm.clear();
      this.#idleAt = this.#checkAt = Infinity;
    }
    this.conditions.check();
    if (this.size + this.queue.size + this.#warmers === 0 && groups.get(this.#key) === this) groups.delete(this.#key);
  }

  #ring(): void {
    const time = now();
    if (time >= this.#spreadUntil) this.#serve(Infinity);
    while (time >= this.#idleAt && this.members[0]) this.#retire(this.members[0], "idle-timeout");
    if (time >= this.#checkAt) {
      this.#checkAt = time + this.#pool.config.checkInterval;
      for (const member of [...this.members]) if (!member.checking && !member.retireReason) this.#check(member);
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
