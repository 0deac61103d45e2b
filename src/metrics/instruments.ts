/** An OpenTelemetry instrument to create. */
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

const CONNECTIONS = { name: "db.client.connection.count", unit: "{connection}", description: "Connections, by state" };

/** The figures that OpenTelemetry's conventions for database clients have a name for. */
const DATABASE: Record<string, Omit<Instrument, "kind">> = {
  idle: { ...CONNECTIONS, state: "idle" },
  inUse: { ...CONNECTIONS, state: "used" },
  max: { name: "db.client.connection.max", unit: "{connection}", description: "The most connections allowed" },
  waiting: {
    name: "db.client.connection.pending_requests",
    unit: "{request}",
    description: "Requests waiting for a connection",
  },
  timedOut: {
    name: "db.client.connection.timeouts",
    unit: "{timeout}",
    description: "Waits for a connection that timed out",
  },
};

function kindOf(figure: string): Instrument["kind"] {
  if (figure === "peak") return "Gauge";
  return Object.hasOwn(TOTALS, figure) ? "Counter" : "UpDownCounter";
}

/** How a figure of `stats()` is reported. */
export function instrumentOf(figure: string): Instrument {
  const snakeCase = figure.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  return {
    name: `leasehold.${snakeCase}`,
    kind: kindOf(figure),
    unit: UNITS[figure],
    description: figure === "peak" ? "The largest size so far" : TOTALS[figure] ?? COUNTS[figure],
  };
}

/** The same for a pool of database connections. */
export function databaseInstrumentOf(figure: string): Instrument {
  if (!Object.hasOwn(DATABASE, figure)) return instrumentOf(figure);
  return { ...DATABASE[figure]!, kind: kindOf(figure) };
}
