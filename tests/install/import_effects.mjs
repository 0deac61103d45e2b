// Prints the state of the process before and after it imports the entries that its arguments name.
import { createHook } from "node:async_hooks";
import process from "node:process";

// Unlike the list of active resources, a hook also sees those that keep no process alive.
const started = [];
createHook({
  init(_id, type) {
    if (["Timeout", "Immediate", "PROCESSWRAP", "SIGNALWRAP"].includes(type)) started.push(type);
  },
}).enable();

function state() {
  return {
    started: [...started],
    listeners: process.eventNames().map((name) => `${String(name)} ${process.listenerCount(name)}`),
    globals: Reflect.ownKeys(globalThis).map(String),
  };
}

const before = state();
for (const specifier of process.argv.slice(2)) await import(specifier);
console.log(JSON.stringify({ before, after: state() }));
