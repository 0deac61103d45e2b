import { readFileSync } from "node:fs";
import { commandFor, start, tempFolder } from "../support/child.ts";

/**
 * Has one process for each library loop on a lock. Gives all their turns in order, each with its `process`.
 *
 * The clocks of two processes can differ by milliseconds, so `askedAt`, `gotAt` and `leftAt` may be compared only within
 * one process. Between processes, compare `enterLine` and `leaveLine`: each holder appends a line to one journal as it
 * enters and as it leaves, and the kernel puts those writes in order.
 */
export async function loopOnLock(libraries, url, duration, limit = 1) {
  await using stack = new AsyncDisposableStack();
  const journal = `${stack.use(tempFolder()).path}/journal`;
  const looper = commandFor("tests/fixtures/looper.ts");
  const loopers = libraries.map((library, process) =>
    stack.use(start([...looper, library, url, `${duration}`, `${limit}`, journal, `${process}`]))
  );
  await Promise.all(loopers.map((looper) => looper.printed("ready")));
  for (const { child } of loopers) child.stdin.end("go\n");
  const ends = await Promise.all(loopers.map(({ done }) => done));
  for (const { status, stderr } of ends) if (status !== 0) throw new Error(stderr);
  const lines = readFileSync(journal, "utf8").split("\n");
  const lineOf = (text) => {
    if (!lines.includes(text)) throw new Error(`The journal has no line "${text}"`);
    return lines.indexOf(text);
  };
  return ends.flatMap(({ stdout }, process) =>
    JSON.parse(stdout.split("\n")[1]).map((turn, number) => ({
      ...turn,
      process,
      enterLine: lineOf(`${process} ${number} enters`),
      leaveLine: lineOf(`${process} ${number} leaves`),
    }))
  ).sort((a, b) => a.enterLine - b.enterLine);
}
