/** Renders any value for a message, without ever throwing. */
export function show(value: unknown): string {
  try {
    if (typeof value === "string") return JSON.stringify(value);
    if (typeof value === "bigint") return `${value}n`;
    if (typeof value === "function") return `function ${value.name}`.trim();
    const text = String(value);
    return text === "[object Object]" ? `[object ${value!.constructor.name}]` : text;
  } catch {
    return "[object]";
  }
}

const PURPOSES_SHOWN = 5;

export function countPurposes(holders: Iterable<{ purpose: string | undefined }>): Map<string, number> {
  const counts = new Map<string, number>();
  for (const { purpose } of holders) if (purpose) counts.set(purpose, (counts.get(purpose) ?? 0) + 1);
  return counts;
}

/** A few counted purposes, as " (report ×9, export)", or nothing. */
export function listPurposes(counts: Iterable<[string, number]>): string {
  const shown = [];
  for (const [purpose, count] of counts) {
    if (shown.length === PURPOSES_SHOWN) return ` (${shown.join(", ")}, …)`;
    shown.push(count > 1 ? `${purpose} ×${count}` : purpose);
  }
  return shown.length > 0 ? ` (${shown.join(", ")})` : "";
}
