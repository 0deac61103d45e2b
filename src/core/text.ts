/** Renders any value for a message, without ever throwing. */
export function show(value: unknown): string {
  try {
    if (typeof value === "string") return JSON.stringify(value);
    if (typeof value === "function") return `function ${value.name}`.trim();
    const text = String(value);
    return text === "[object Object]" ? `[object ${value!.constructor.name}]` : text;
  } catch {
    return "[object]";
  }
}

/** How messages refer to an owner: `pool "orders"`, or just `pool`. */
export function labelOf(kind: string, name: string | undefined): string {
  return name === undefined ? kind : `${kind} ${show(name)}`;
}
