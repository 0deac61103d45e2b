import { noop } from "../../core/callbacks.ts";

/** Destroys the resource that is in a slot, and calls `gone` once the slot is empty. */
export type Vacate = (gone: () => void) => void;

/** Permission to create one resource. */
export interface Slot {
  /** Set if another key's resource has to go first. */
  readonly vacate?: Vacate;
}

/** Where a lender gets the slots that its own `max` allows: freely in a `Pool`, and from a `Budget` for a key. */
export interface SlotSource {
  /** Whether other keys draw on it too. Then every loan and every return matters to it. */
  readonly isShared: boolean;
  /** Whether a create could start without taking anything from another key. */
  hasRoom(): boolean;
  /** Asks for a slot for a caller who waits. If it gives none, the lender is woken when its turn comes. */
  claim(): Slot | undefined;
  /** Picks the other key, if any, that gets the slot of a resource which has just come back. */
  chooseHeir(): SlotUser | undefined;
  taken(): void;
  freed(): void;
  /** The lender has done all that it can for now. */
  settled(): void;
  /** What it adds to the message of a timeout. */
  describe(): string[];
}

/** What a shared source may know and ask of each lender. */
export interface SlotUser {
  readonly counts: {
    readonly live: number;
    readonly loans: number;
    readonly idle: { readonly size: number };
  };
  /** Whether one of its callers has nothing on its way. */
  needsSlot(): boolean;
  /** Whether it has no slot and no caller. */
  isEmpty(): boolean;
  /** Its turn to `claim` has come. */
  wake(): void;
  /** Destroys its oldest idle resource. */
  readonly surrenderIdle: Vacate;
  /** Creates a resource in another key's slot. */
  inherit(vacate: Vacate): void;
}

export const FREE_SLOT: Slot = {};

/** The source of a `Pool`, which shares with nobody. */
export const OWN_SLOTS: SlotSource = {
  isShared: false,
  hasRoom: () => true,
  claim: () => FREE_SLOT,
  chooseHeir: () => undefined,
  taken: noop,
  freed: noop,
  settled: noop,
  describe: () => [],
};
