import { commandFor, start } from "../support/child.ts";

/** Has one process for each library loop on a lock. Gives all their turns in order, each with its `process`. */
export async function loopOnLock(libraries, url, duration, limit = 1) {
  await using stack = new AsyncDisposableStack();
  const loopers = libraries.map((library) =>
    stack.use(start([...commandFor("tests/fixtures/looper.ts"), library, url, `${duration}`, `${limit}`]))
  );
  await Promise.all(loopers.map((looper) => looper.printed("ready")));
  for (const { child } of loopers) child.stdin.end("go\n");
  const ends = await Promise.all(loopers.map(({ done }) => done));
  return ends.flatMap(({ status, stdout, stderr }, process) => {
    if (status !== 0) throw new Error(stderr);
    return JSON.parse(stdout.split("\n")[1]).map((turn) => ({ ...turn, process }));
  }).sort((a, b) => a.got - b.got);
}
