export interface Instrument {
  name: string;
  kind: "Counter" | "UpDownCounter" | "Gauge";
  unit?: string;
  description?: string;
  /** The attribute `db.client.connection.state`, for figures that share an instrument. */
  state?: string;
}

const COUNTS: Record<string, string> = {
  max: "The capacity",
  size: "Resources or entries, in any state",
  idle: "Resources ready to be lent",
  inUse: "What is held by leases",
  creating: "Resources being created",
  destroying: "Resources being destroyed",
  waiting: "Callers waiting",
  idleBytes: "Bytes kept for reuse",
  memory: "Memory taken by the entries",
  disk: "Disk space taken by the entries",
  open: "Circuits that are open or half-open",
  active: "Nodes that get calls",
  inactive: "Nodes that wait for a check to pass",
  eliminated: "Nodes that have been given up on",
  openCircuits: "Nodes whose circuit is open or half-open",
  inFlight: "Calls and leases on the nodes",
};

const TOTALS: Record<string, string> = {
  acquired: "Leases granted",
  waited: "Acquires that had to wait",
  waitTime: "Time that acquires have waited",
  timedOut: "Waits that timed out",
  aborted: "Waits that were aborted",
  refused: "Callers who were turned away",
  dropped: "Calls that met overload",
  created: "Resources created",
  createFailed: "Creates that failed or timed out",
  destroyed: "Resources destroyed",
  failedValidation: "Validations that failed or timed out",
  collected: "Entries evicted",
  opened: "Times that a circuit has opened",
  succeeded: "Calls that counted as successes",
  failed: "Calls that counted as failures",
  ejected: "Times that an active node was taken out of use",
};

const UNITS: Record<string, string> = { waitTime: "ms", idleBytes: "By", memory: "By", disk: "By" };

const DATABASE: Record<string, [name: string, unit: string, description: string, state?: string]> = {
  idle: ["count", "{connection}", "Connections, by state", "idle"],
  inUse: ["count", "{connection}", "Connections, by state", "used"],
  max: ["max", "{connection}", "The most connections allowed"],
  waiting: ["pending_requests", "{request}", "Requests waiting for a connection"],
  timedOut: ["timeouts", "{timeout}", "Waits for a connection that timed out"],
};

/** How a figure of `stats()` is reported. */
export function instrumentOf(figure: string, asDatabase: boolean): Instrument {
  const kind = figure === "peak" ? "Gauge" : Object.hasOwn(TOTALS, figure) ? "Counter" : "UpDownCounter";
  if (asDatabase && Object.hasOwn(DATABASE, figure)) {
    const [name, unit, description, state] = DATABASE[figure]!;
    return { name: `db.client.connection.${name}`, kind, unit, description, state };
  }
  const name = `leasehold.${figure.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)}`;
  return {
    name,
    kind,
    unit: UNITS[figure],
    description: figure === "peak" ? "The largest size so far" : TOTALS[figure] ?? COUNTS[figure],
  };
}
