// Inside, bytes are strings of one character for each: those sort as etcd does, go in a Map, and suit `btoa`.
import { badOption } from "../core/options/checks.ts";
import type { Bytes } from "./types.ts";

const CHUNK = 8192;

export function toBinary(action: string, name: string, bytes: Bytes): string {
  if (typeof bytes === "string") {
    // It would become U+FFFD, and so two keys one.
    if (/\p{Surrogate}/u.test(bytes)) throw badOption(action, name, "valid Unicode", bytes, "string");
    bytes = new TextEncoder().encode(bytes);
  } else if (Object(bytes)[Symbol.toStringTag] !== "Uint8Array") {
    throw badOption(action, name, "a string or a Uint8Array", bytes);
  }
  let binary = "";
  for (let at = 0; at < bytes.length; at += CHUNK) {
    binary += Reflect.apply(String.fromCharCode, null, bytes.subarray(at, at + CHUNK));
  }
  return binary;
}

export function fromBinary(binary: string): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}

/** The first key beyond all that have this prefix, if there is one. */
export function endOfPrefix(prefix: string): string | undefined {
  const stem = prefix.replace(/\xff+$/, "");
  return stem ? stem.slice(0, -1) + String.fromCharCode(stem.charCodeAt(stem.length - 1) + 1) : undefined;
}

/** Whole keys, as etcd has them. An `end` of `undefined` is open. */
export interface Span {
  start: string;
  end: string | undefined;
}

export const isEmpty = ({ start, end }: Span): boolean => end !== undefined && end <= start;

/** The span must not be empty. To etcd an end of "\0" is open. */
export function onWire({ start, end = "\0" }: Span): { key: string; range_end: string } {
  return { key: btoa(start), range_end: btoa(end) };
}
