import { http2Server, watchSessions } from "./http2_server.ts";
import { isNetServer, type NetServer } from "./net_server.ts";
import { refuseSerialPort, serialPort } from "./node_stream/serial_port.ts";
import { watchConnections } from "./server_connections.ts";
import { isSocketIoServer } from "./socket_io_server.ts";

/**
 * Gives notice that a value will be closed later, so that a server's connections are known by then. Throws
 * `NotCloseableError` for a value whose close would be refused.
 */
export function watchForClose(value: object): void {
  if (serialPort.matches(value)) refuseSerialPort();
  if (isNetServer(value)) watchServer(value);
  else if (isSocketIoServer(value) && value.httpServer) watchServer(value.httpServer);
}

function watchServer(server: NetServer): void {
  watchConnections(server);
  if (http2Server.matches(server)) watchSessions(server);
}
