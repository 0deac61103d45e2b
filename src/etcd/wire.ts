// What etcd's JSON API answers. Bytes are in base64 and 64-bit numbers are strings. What is empty, zero or false is
// left out.

/** Comes with every reply. */
export interface Header {
  cluster_id: string;
  revision: string;
}

/** A key and its value. */
export interface Pair {
  key: string;
  value?: string;
  create_revision: string;
  mod_revision: string;
  lease?: string;
}

/** The reply to `kv/range`. */
export interface RangeReply {
  header: Header;
  kvs?: Pair[];
  more?: boolean;
  count?: string;
}

/** The reply to `kv/txn`. */
export interface TxnReply {
  header: Header;
  succeeded?: boolean;
  responses?: { response_range?: Omit<RangeReply, "header">; response_txn?: TxnReply }[];
}

/** One message of `watch`. */
export interface WatchReply {
  header: Header;
  created?: boolean;
  canceled?: boolean;
  events?: unknown[];
}

/** The reply to `lease/grant`, `lease/keepalive` and `lease/timetolive`. */
export interface LeaseReply {
  ID?: string;
  /** In seconds. */
  TTL?: string;
  keys?: string[];
}

/** The reply to `maintenance/status`. */
export interface StatusReply {
  version?: string;
}

/** A refusal. Up to etcd 3.5, a stream has the status in `grpc_code`. */
export interface ErrorReply {
  message?: string;
  code?: number;
  grpc_code?: number;
}

/** Any body, or any line of a stream, before it is known to be a reply or a refusal. */
export interface Envelope<R> extends ErrorReply {
  result?: R;
  error?: string | ErrorReply;
}

/** The gRPC status codes that decide what the client does next. */
export const Status = {
  INVALID_ARGUMENT: 3,
  NOT_FOUND: 5,
  PERMISSION_DENIED: 7,
  RESOURCE_EXHAUSTED: 8,
  FAILED_PRECONDITION: 9,
  OUT_OF_RANGE: 11,
  UNAVAILABLE: 14,
  UNAUTHENTICATED: 16,
} as const;

/** What a refusal means for the request. */
export type RefusalKind =
  /** Nothing was done, and every member would say the same. */
  | "final"
  /** Nothing was done, since this member does not vote. Another will serve it. */
  | "learner"
  /** Nothing was done, for want of a valid token. */
  | "needs login"
  /** A login was refused since there is no need for one. */
  | "auth is off"
  /** The quota is full. etcd makes the write that fills it, and then reports this. */
  | "no space"
  /** It may have been done, and may succeed later or elsewhere. */
  | "transient";

/** Goes by the status code, and by the text only where etcd gives one code to refusals of different kinds. */
export function refusalKind(status: number | undefined, text: string): RefusalKind {
  const fromLearner = text.includes("not supported for learner");
  // Tokens go stale when users or roles change. Early releases of 3.4 have no code of their own for that.
  if (text.includes("revision of auth store is old") || text.includes("revision in header is old")) {
    return "needs login";
  }
  switch (status) {
    case Status.UNAUTHENTICATED:
      return "needs login";
    case Status.INVALID_ARGUMENT:
      return text.includes("user name is empty") ? "needs login" : "final";
    case Status.UNAVAILABLE:
      // A learner's code up to etcd 3.5.
      return fromLearner ? "learner" : "transient";
    case Status.FAILED_PRECONDITION:
      // A learner's code from etcd 3.6.
      if (fromLearner) return "learner";
      return text.includes("authentication is not enabled") ? "auth is off" : "final";
    case Status.RESOURCE_EXHAUSTED:
      if (text.includes("too many requests")) return "transient";
      return text.includes("database space exceeded") ? "no space" : "final";
    case Status.NOT_FOUND:
    case Status.PERMISSION_DENIED:
    case Status.OUT_OF_RANGE:
      return "final";
    default:
      return "transient";
  }
}

/** Which of etcd's limits a refused request has gone beyond, if any. Each of these codes has other causes too. */
export function exceededLimit(
  status: number | undefined,
  text: string,
): "operations" | "bytes" | "history" | undefined {
  switch (status) {
    case Status.INVALID_ARGUMENT:
      if (text.includes("too many operations")) return "operations";
      return text.includes("too large") ? "bytes" : undefined;
    case Status.RESOURCE_EXHAUSTED:
      // From gRPC, for a request that is too large even to reach etcd's own check.
      return text.includes("larger than max") ? "bytes" : undefined;
    case Status.OUT_OF_RANGE:
      return text.includes("compacted") ? "history" : undefined;
    default:
      return undefined;
  }
}
