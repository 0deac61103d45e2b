import { noop } from "../../core/callbacks.ts";

/** Destroys the resource that is in a slot, and calls `gone` once the slot is empty. */
export type Vacate = (gone: () => void) => void;

/** Permission to create one resource. */
export interface Slot {
  /** Set if another key's resource has to go first. */
  readonly vacate?: Vacate;
}

/**
 * Where a lender gets the slots that its own `max` allows. A `Pool` has them for the asking. The keys of a `KeyedPool`,
 * each with its own lender, share those of one `Budget`.
 */
export interface SlotSource {
  /** Whether other keys draw on it too. Then every loan and every return matters to it. */
  readonly isShared: boolean;
  /** Whether a create could start without taking anything from another key. */
  hasRoom(): boolean;
  /** Asks for a slot for a caller who waits. If it gives none, the lender is woken when its turn comes. */
  claim(): Slot | undefined;
  /** Picks the other key, if any, that gets the slot of a resource which has just come back. */
  chooseHeir(): SlotUser | undefined;
  /** Counts a slot as used when the lender starts a create. `claim` alone counts nothing. */
  taken(): void;
  /** One of the lender's slots is empty again. */
  freed(): void;
  /** The lender has finished a dispatch, so a shared source can wake the keys whose turn has come. */
  settled(): void;
  /** What it adds to the message of a timeout. */
  describe(): string[];
}

/** What a shared source may know and ask of each lender. */
export interface SlotUser {
  readonly counts: {
    /** Slots that are not on their way out. */
    readonly live: number;
    /** All loans so far, including those that have ended. */
    readonly loans: number;
    readonly idle: { readonly size: number };
  };
  /** Whether it wants to start a create for a caller for whom no resource is on its way. */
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

/** A slot that nothing has to vacate first. */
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
