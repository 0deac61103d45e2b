// Real gRPC servers, and clients for them.
import grpc from "@grpc/grpc-js";
import { readFileSync } from "node:fs";
import { commandFor } from "../support/child.ts";
import { serve } from "../support/servers.ts";
import { EchoClient } from "./service.ts";

// The servers are on loopback, whatever proxy the machine has.
export const channelOptions = { "grpc.enable_http_proxy": 0 };
export const client = (address, options) => new EchoClient(address, grpc.credentials.createInsecure(), options);

export const echo = (client, request = {}, timeout = 20_000) =>
  new Promise((resolve, reject) =>
    client.echo(request, { deadline: Date.now() + timeout }, (error, reply) => error ? reject(error) : resolve(reply))
  );

// On Node, since under Deno a grpc-js server does not speak TLS.
export const startServer = (port, ...args) =>
  serve([...commandFor("tests/fixtures/grpc_server.ts", "node"), `${port}`, ...args], port, {
    isReady: ({ stdout }) => stdout.includes("listening"),
  });

/** The established TCP connections at the server's end, as the kernel lists them. */
export function connections({ port }) {
  const local = `:${port.toString(16).toUpperCase().padStart(4, "0")}`;
  const rows = readFileSync("/proc/net/tcp", "utf8").split("\n").map((line) => line.trim().split(/ +/));
  // The list can repeat a row if it changes while it is read.
  return new Set(rows.filter(([, address, , state]) => address?.endsWith(local) && state === "01").map((row) => row[2]))
    .size;
}
