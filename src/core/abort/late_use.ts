// Work that is begun with an aborted signal and work that the abort stops both reject with its reason. A scope must
// tell them apart, since a step of the first kind has not done its cleanup.

const lateUses = /* @__PURE__ */ new WeakMap<AbortSignal, number>();

/** Records that somebody has reached for a signal which had aborted already. */
export function noteLateUse(signal: AbortSignal): void {
  lateUses.set(signal, countLateUses(signal) + 1);
}

/** How often that has happened to this signal. */
export function countLateUses(signal: AbortSignal | undefined): number {
  return (signal && lateUses.get(signal)) ?? 0;
}
