import { badOption } from "../core/options/checks.ts";
import { endOfPrefix, fromBinary, type Span, toBinary } from "./bytes.ts";
import { checkRange } from "./options.ts";
import type { Bytes, KeyRange, KeyValueEntry } from "./types.ts";

/** Translates between a user's keys and etcd's, which begin with the prefix. */
export class Keyspace {
  readonly #prefix: string;

  constructor(prefix: string) {
    this.#prefix = prefix;
  }

  key(action: string, key: Bytes): string {
    const whole = this.#prefix + toBinary(action, "key", key);
    if (whole) return whole;
    throw new RangeError(`Cannot ${action}: etcd has no empty key, so with no prefix "key" must not be empty`);
  }

  keys(action: string, keys: Iterable<Bytes>): string[] {
    if (typeof keys === "string" || !keys?.[Symbol.iterator]) throw badOption(action, "keys", "a list", keys);
    return Array.from(keys, (key) => this.key(action, key));
  }

  span(action: string, range: KeyRange): Span {
    const { prefix = "", start = "", end } = checkRange(action, range);
    const wholePrefix = this.#prefix + toBinary(action, "prefix", prefix);
    const wholeStart = this.#prefix + toBinary(action, "start", start);
    const span = {
      start: (wholeStart > wholePrefix ? wholeStart : wholePrefix) || "\0",
      end: endOfPrefix(wholePrefix),
    };
    if (end === undefined) return span;
    const wholeEnd = this.#prefix + toBinary(action, "end", end);
    return span.end !== undefined && span.end < wholeEnd ? span : { start: span.start, end: wholeEnd };
  }

  entry(key: string, value: string): KeyValueEntry {
    return { key: fromBinary(key.slice(this.#prefix.length)), value: fromBinary(value) };
  }
}
