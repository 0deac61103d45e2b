import { LeaseholdError } from "../core/errors.ts";

/** A transaction was refused, since another has changed what it used. Nothing was written. */
export class ConflictError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "ConflictError";
  /** The stable code. */
  readonly code = "ERR_CONFLICT";
}

/** A write got no clear answer, so it may have been made, or yet be. `cause` says what happened. */
export class OutcomeUnknownError extends LeaseholdError {
  /** The class name, safe from minifiers. */
  override readonly name = "OutcomeUnknownError";
  /** The stable code. */
  readonly code = "ERR_OUTCOME_UNKNOWN";
}
