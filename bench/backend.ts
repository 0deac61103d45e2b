// A backend that serves `capacity` requests at a time and queues the rest. It reads new capacities from standard input.
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import process from "node:process";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { Semaphore } from "../mod.ts";

const serviceTime = Number(process.argv[2]);
const workers = new Semaphore(1);
const server = createServer(async (_, response) => {
  await workers.run(() => sleep(serviceTime * (0.8 + 0.4 * Math.random())));
  response.end("ok");
});
server.keepAliveTimeout = 0;
server.listen(0, "127.0.0.1", 4096, () => console.log((server.address() as AddressInfo).port));
for await (const line of createInterface(process.stdin)) workers.resize(Number(line));
process.exit();
