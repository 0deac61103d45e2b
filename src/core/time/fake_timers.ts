// Which fake clock a user's test has installed. Most of them leave `performance.now()` running.

/** What `setTimeout` is, and which clock moves with it. */
export type TimerKind =
  | "real"
  | "fakeWithPerformance"
  | "fakeWithDate"
  | "fakeAlone"
  /** Replaced by something unknown: an instrumentation library's wrapper, or a fake clock without a mark. */
  | "unknown";

/** What sinon, and so Jest and Vitest, put on each global that they replace. Bun's runner puts `true` there. */
interface Marked {
  clock?: true | { methods?: string[] };
}

/** Looks at the globals. A fake clock is known only by its own marks, since production code wraps these globals too. */
export function detectTimers(): TimerKind {
  const { clock } = setTimeout as Marked;
  if (clock === true || clock?.methods?.includes("performance")) return "fakeWithPerformance";
  const isSinon = clock?.methods !== undefined;
  if (!isSinon && setTimeout.name === "setTimeout") return "real";
  if (isDateFake()) return "fakeWithDate";
  const isNodeTest = setTimeout.name === "bound #createTimer";
  return isSinon || isNodeTest ? "fakeAlone" : "unknown";
}

function isDateFake(): boolean {
  const isSinon = (Date as Marked).clock !== undefined;
  const isNodeTest = Reflect.get(Date, "isMock") === true;
  const isDenoStd = ["fakeTimeNow", "FakeTimeNow"].includes(Date.now.name);
  return isSinon || isNodeTest || isDenoStd;
}
