/**
 * The base of this package's own errors. Match on the class or on `code`:
 * messages are for people, and may be reworded.
 */
export abstract class LeaseholdError extends Error {
  /** Identifies the kind of error, and never changes. */
  abstract readonly code: string;
}

/** The owner is closed, or closing, and takes no new work. */
export class ClosedError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "ClosedError";
  /** The stable code. */
  readonly code = "ERR_CLOSED";
}

/** A wait ran out of time. `cause` holds the last related failure, if any. */
export class TimeoutError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "TimeoutError";
  /** The stable code. */
  readonly code = "ERR_TIMEOUT";
}

/** There is no capacity, and no room to wait for it. */
export class QueueFullError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "QueueFullError";
  /** The stable code. */
  readonly code = "ERR_QUEUE_FULL";
}

/** Somebody else holds the thing. */
export class InUseError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "InUseError";
  /** The stable code. */
  readonly code = "ERR_IN_USE";
  /** What the holder said it is doing. */
  readonly purpose: string | undefined;

  /** Takes the holder's `purpose` beside the standard options. */
  constructor(message?: string, options?: ErrorOptions & { purpose?: string | undefined }) {
    super(message, options);
    this.purpose = options?.purpose;
  }
}

/** Nothing goes by that ID or name. */
export class NotFoundError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "NotFoundError";
  /** The stable code. */
  readonly code = "ERR_NOT_FOUND";
  /** Why it was removed, if it once existed and that is still known. */
  readonly reason: string | undefined;

  /** Takes the `reason` for the removal beside the standard options. */
  constructor(message?: string, options?: ErrorOptions & { reason?: string | undefined }) {
    super(message, options);
    this.reason = options?.reason;
  }
}

/** The ID or name is taken. */
export class AlreadyExistsError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "AlreadyExistsError";
  /** The stable code. */
  readonly code = "ERR_ALREADY_EXISTS";
}

/** A lease was used after it ended. */
export class ReleasedError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "ReleasedError";
  /** The stable code. */
  readonly code = "ERR_RELEASED";
}

/** The value has no way to be closed, or none that fits the call. */
export class NotCloseableError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "NotCloseableError";
  /** The stable code. */
  readonly code = "ERR_NOT_CLOSEABLE";
}

/** A lease was held for longer than it should have been. */
export class LeakError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "LeakError";
  /** The stable code. */
  readonly code = "ERR_LEAK";
}

/** A circuit breaker refused the call without making it. */
export class CircuitOpenError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "CircuitOpenError";
  /** The stable code. */
  readonly code = "ERR_CIRCUIT_OPEN";
  /** Milliseconds until the cooldown ends; while probes are under way, a pause of up to a second. */
  readonly retryAfter: number;

  /** Takes `retryAfter` beside the standard options. */
  constructor(message?: string, options?: ErrorOptions & { retryAfter?: number | undefined }) {
    super(message, options);
    this.retryAfter = options?.retryAfter ?? 0;
  }
}

/** No node of a cluster can take the call. */
export class NoNodeError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "NoNodeError";
  /** The stable code. */
  readonly code = "ERR_NO_NODE";
  /** Each node's last error, by address. */
  readonly errors: ReadonlyMap<string, unknown>;

  /** Takes the nodes' `errors` beside the standard options. */
  constructor(message?: string, options?: ErrorOptions & { errors?: ReadonlyMap<string, unknown> | undefined }) {
    super(message, options);
    this.errors = options?.errors ?? new Map();
  }
}

/** A distributed lease can no longer be relied on. */
export class LeaseLostError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "LeaseLostError";
  /** The stable code. */
  readonly code = "ERR_LEASE_LOST";
}
