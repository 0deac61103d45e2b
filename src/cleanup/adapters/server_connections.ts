// A Node server has no public way to list its connections. This file notes them as they come where the server is known
// in time, and asks the runtime's internals for the others. If those change, fewer are found, and nothing throws.

/** A socket that a server has accepted. */
export interface Connection {
  readonly bytesRead?: number;
  readonly server?: unknown;
  destroy(): unknown;
}

/** What announces things that later emit `close`, as a server does its sockets. */
export interface Announcer {
  prependListener(name: string, listener: (item: never) => void): unknown;
}

/** Keeps a set of the things that these events have announced, and that have not closed since. */
export function trackOpen<T>(emitter: Announcer, events: string[]): Set<T> {
  const open = new Set<T>();
  const add = (item: T & { once(name: "close", listener: () => void): unknown }) => {
    open.add(item);
    item.once("close", () => open.delete(item));
  };
  for (const name of events) emitter.prependListener(name, add);
  return open;
}

const watched = new WeakMap<object, Set<Connection>>();

/** Notes the connections that a server accepts from here on. */
export function watchConnections(server: Announcer): void {
  if (!watched.has(server)) watched.set(server, trackOpen(server, ["connection", "secureConnection"]));
}

/** The open connections of a server, as far as they can be found. One may be listed twice. */
export function connectionsOf(server: object): Connection[] {
  return [...watched.get(server) ?? [], ...activeSockets(server), ...socketsInPrivateFields(server)];
}

/** Node and Deno list the sockets that keep the process alive. */
function activeSockets(server: object): Connection[] {
  const { process } = globalThis as { process?: { _getActiveHandles?(): Connection[] } };
  return process?._getActiveHandles?.().filter((handle) => handle?.server === server) ?? [];
}

function socketsInPrivateFields(server: object): Connection[] {
  // Node's parsers are the only way to the TLS sockets of an HTTPS server.
  const parsers = symbolField<{ all?(): { socket?: Connection }[] }>(server, "http.server.connections");
  // Bun keeps upgraded sockets, such as those of WebSockets, here.
  const upgraded = symbolField<Set<Connection>>(server, "kHandedOffSockets");
  const parsed = parsers?.all?.().flatMap(({ socket }) => socket ?? []) ?? [];
  return upgraded instanceof Set ? [...parsed, ...upgraded] : parsed;
}

function symbolField<T>(object: object, description: string): T | undefined {
  const key = Object.getOwnPropertySymbols(object).find((symbol) => symbol.description === description);
  return key && Reflect.get(object, key);
}
