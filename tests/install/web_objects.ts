// A user's page, which closes the things that only a browser has.
import { closeAll, listen, Replaceable, SyncScope } from "@leasehold/leasehold";
import { result as heart } from "./heart.js";

const log: string[] = [];
const button = document.createElement("button");
const controller = new AbortController();
{
  using scope = new SyncScope();
  scope.use(controller);
  const handler = scope.use(new Replaceable());
  for (const name of ["old", "new"]) {
    handler.set(listen(button, "click", (event) => log.push(`${name} ${event.clientX}`)));
  }
  button.click();
}
button.click();

const stream = new ReadableStream({ cancel: () => void log.push("cancelled") });
// The lock is free again only once the worker has gone.
const script = "navigator.locks.request('alive', () => new Promise(() => postMessage('locked')))";
const worker = new Worker(URL.createObjectURL(new Blob([script], { type: "text/javascript" })));
await new Promise((resolve) => listen(worker, "message", resolve, { once: true }));
await closeAll([stream.getReader(), worker]);
await navigator.locks.request("alive", () => log.push("terminated"));

export const result: string = `${heart}\n${log.join("; ")}; ${controller.signal.aborted}, ${stream.locked}`;
