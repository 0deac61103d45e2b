const printed = /* @__PURE__ */ new Set<string>();

/** Prints a warning unless it has been printed already. Each text is kept, so there must be few that differ. */
export function warnOnce(text: string): void {
  if (printed.has(text)) return;
  printed.add(text);
  console.warn(`leasehold: ${text}`);
}
