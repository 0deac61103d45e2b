import type { Adapter } from "./adapter.ts";
import { bunServer } from "./bun_server.ts";
import { callbackClose } from "./callback_close.ts";
import { childProcess } from "./child_process.ts";
import { http2Server } from "./http2_server.ts";
import { http2Session } from "./http2_session.ts";
import { httpServer } from "./http_server.ts";
import { netServer } from "./net_server.ts";
import { archive } from "./node_stream/archives.ts";
import { connection } from "./node_stream/connection.ts";
import { serialPort } from "./node_stream/serial_port.ts";
import {
  destroyedStream,
  readableStream,
  selfDisposingStream,
  standardOutput,
  writableStream,
} from "./node_stream/streams.ts";
import { winstonLogger } from "./node_stream/winston.ts";
import { redisClient } from "./redis_client.ts";
import { socketIoClient } from "./socket_io_client.ts";
import { socketIoServer } from "./socket_io_server.ts";
import { webSocket } from "./web_socket.ts";
import { webWritable } from "./web_writable.ts";
import { wsServer } from "./ws_server.ts";

// The first that matches is used. docs/closing.md says in words what each does.

/** Kinds that are always event emitters. */
const EMITTER_ADAPTERS: readonly Adapter[] = [
  // Node streams.
  standardOutput,
  serialPort,
  destroyedStream,
  selfDisposingStream,
  winstonLogger,
  archive,
  connection,
  writableStream,
  readableStream,

  // Servers and clients.
  httpServer,
  http2Server,
  netServer,
  wsServer,
  socketIoServer,
  socketIoClient,
  http2Session,
  redisClient,
];

/** The adapter for this value, if its own way of closing is not enough. */
export function adapterFor(value: object): Adapter | undefined {
  // Sparing plain objects the long list halves the time of a short-lived `Scope`.
  const forEmitter = "on" in value ? adapterForEmitter(value) : undefined;
  if (forEmitter) return forEmitter;
  // These need not be event emitters. A search of a list would make `closeAll` take half as long again on Bun.
  if (bunServer.matches(value)) return bunServer;
  if (webSocket.matches(value)) return webSocket;
  if (webWritable.matches(value)) return webWritable;
  if (childProcess.matches(value)) return childProcess;
  if (callbackClose.matches(value)) return callbackClose;
  return undefined;
}

function adapterForEmitter(value: object): Adapter | undefined {
  return EMITTER_ADAPTERS.find((adapter) => adapter.matches(value));
}
