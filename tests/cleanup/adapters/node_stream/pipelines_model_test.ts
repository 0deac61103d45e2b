// Random pipelines of real streams, closed in random ways. MODEL_SEED and MODEL_RUNS explore further than the default.
import { assert, assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import fc from "fast-check";
import process from "node:process";
import { it } from "node:test";
import { closeAll, Scope } from "../../../../mod.ts";
import { delay, untilAborted } from "../../../support/harness.ts";
import { buildPipeline, MAX_CHUNK_SIZE, MAX_CHUNKS } from "../../../support/pipelines.ts";

const MAX_TRANSFORMS = 3;

/** Turns a receiver that never answers into a counterexample. */
const HANG_LIMIT = 30_000;

const perStream = (arbitrary) => fc.array(arbitrary, { minLength: MAX_TRANSFORMS + 2, maxLength: MAX_TRANSFORMS + 2 });

const ANY_PLAN = {
  source: fc.constantFrom("writes", "generator", "slow generator", "file"),
  transforms: fc.array(fc.constantFrom("pass", "gzip", "slow"), { maxLength: MAX_TRANSFORMS }),
  sink: fc.constantFrom("writable", "file", "socket", "request"),
  slowSink: fc.boolean(),
  chunks: fc.integer({ min: 1, max: MAX_CHUNKS }),
  chunkSize: fc.constantFrom(10, 20_000, MAX_CHUNK_SIZE),
  /** Whether a program that makes the writes itself also calls `end()`. */
  endedByProgram: fc.boolean(),
  /** Milliseconds for which data flows before the close. With none, it comes in the same tick. */
  headStart: fc.constantFrom(0, 1, 5),
  /** The streams close by rising rank, and source first among equals. */
  ranks: perStream(fc.nat(4)),
  /** How many child scopes deep each stream is. */
  depths: perStream(fc.nat(2)),
};

const ANY_CLOSER = fc.constantFrom("closeAll", "parallel", "scope", "run");

function property(title, runs, fields, check) {
  const plans = fc.record({ ...ANY_PLAN, ...fields }, { noNullPrototype: true });
  const seed = Number(process.env.MODEL_SEED ?? 20261220);
  const numRuns = Number(process.env.MODEL_RUNS ?? runs);
  it(title, () => fc.assert(fc.asyncProperty(plans, check), { seed, numRuns, unbiased: true, timeout: HANG_LIMIT }));
}

function inClosingOrder(streams, { ranks }) {
  return streams.toSorted((a, b) => ranks[streams.indexOf(a)] - ranks[streams.indexOf(b)]);
}

function addToScope(scope, streams, plan, optionsFor) {
  for (const stream of inClosingOrder(streams, plan).reverse()) {
    let owner = scope;
    for (let depth = 0; depth < plan.depths[streams.indexOf(stream)]; depth++) owner = owner.child();
    owner.use(stream, optionsFor(stream));
  }
}

async function startAndClose(pipeline, plan) {
  const { closer, timeout, headStart } = plan;
  // A close that has timed out, and so rejected, may report a late error as well.
  const onError = timeout === undefined ? undefined : () => {};
  const scope = new Scope({ onError });
  const byScope = closer === "scope" || closer === "run";
  const work = async () => {
    if (byScope) addToScope(scope, pipeline.streams, plan, () => ({ timeout }));
    pipeline.start();
    if (headStart > 0) await delay(headStart);
  };
  if (closer === "run") return await scope.run(work);
  await work();
  if (byScope) return await scope.close();
  const order = closer === "parallel" ? "parallel" : "given";
  await closeAll(inClosingOrder(pipeline.streams, plan), { order, timeout, onError });
}

async function assertDelivered(pipeline) {
  const { bytes, complete } = await pipeline.receipt();
  const arrived = pipeline.decode(bytes);
  assert(arrived.equals(pipeline.payload), `${arrived.length} bytes arrived for ${pipeline.payload.length} sent`);
  assert(complete, "the receiver was not told that it has everything");
}

// Nothing but its own close ends a stream that the program writes to, so those behind it cannot finish before that.
function canFinish(plan) {
  if (plan.source !== "writes" || plan.endedByProgram || plan.closer === "parallel") return true;
  return plan.ranks.slice(0, plan.transforms.length + 1).every((rank) => rank >= plan.ranks[0]);
}

property("a healthy pipeline closes in any order, and has delivered every byte", 60, {
  closer: ANY_CLOSER,
}, async (plan) => {
  fc.pre(canFinish(plan));
  using pipeline = await buildPipeline(plan);
  await startAndClose(pipeline, plan);
  await assertDelivered(pipeline);
});

property("a close that is short of time rejects, or has delivered every byte", 40, {
  closer: ANY_CLOSER,
  timeout: fc.constantFrom(1, 5, 25),
}, async (plan) => {
  using pipeline = await buildPipeline(plan);
  pipeline.ignoreErrors();
  const resolved = await startAndClose(pipeline, plan).then(() => true, () => false);
  if (resolved) await assertDelivered(pipeline);
});

property("the close of a pipeline with a broken stage rejects", 20, {
  closer: ANY_CLOSER,
  timeout: fc.constant(25),
  brokenAt: fc.nat(MAX_TRANSFORMS),
}, async (plan) => {
  const broken = plan.brokenAt < plan.transforms.length
    ? { transforms: plan.transforms.with(plan.brokenAt, "broken") }
    : { sink: "broken" };
  using pipeline = await buildPipeline({ ...plan, ...broken });
  pipeline.ignoreErrors();
  await assertRejects(() => startAndClose(pipeline, plan));
});

const ANY_FAILURE = fc.constantFrom("throw", "signal");

/** Runs the pipeline in work that fails, and gives what had been written to the sink by then. */
async function startAndFail(pipeline, plan, sinkOptions) {
  const failure = new Error("no second half");
  const controller = new AbortController();
  const cleanupErrors = [];
  let written;
  await pipeline.connected;
  const error = await assertRejects(() =>
    new Scope({ signal: controller.signal, onError: (error) => cleanupErrors.push(error) }).run(async (scope) => {
      addToScope(scope, pipeline.streams, plan, (stream) => stream === pipeline.sink ? sinkOptions : {});
      pipeline.start();
      if (plan.headStart > 0) await delay(plan.headStart);
      written = pipeline.writtenToSink();
      if (plan.failure === "throw") throw failure;
      controller.abort(failure);
      await untilAborted(controller.signal);
    })
  );
  assertStrictEquals(error, failure);
  if (cleanupErrors.length > 0) throw cleanupErrors[0];
  return written;
}

property("a failed run never looks complete to the receiver", 60, {
  sink: fc.constantFrom("writable", "socket", "request"),
  failure: ANY_FAILURE,
}, async (plan) => {
  using pipeline = await buildPipeline(plan, { endless: true });
  await startAndFail(pipeline, plan, {});
  const { complete } = await pipeline.receipt();
  // If the source had reached its end before the failure, the receiver may rightly have the whole.
  const sourceEnds = plan.source === "file" || (plan.source === "writes" && plan.endedByProgram);
  if (complete && sourceEnds) await assertDelivered(pipeline);
  else assertEquals(complete, false, "the receiver took a part for the whole");
});

property("after a failed run, a plain file or a step that asks to be flushed keeps what was written to it", 40, {
  sink: fc.constantFrom("file", "writable"),
  failure: ANY_FAILURE,
}, async (plan) => {
  using pipeline = await buildPipeline(plan, { endless: true });
  const written = await startAndFail(pipeline, plan, plan.sink === "file" ? {} : { onFailure: "flush" });
  const { bytes } = await pipeline.receipt();
  assert(bytes.subarray(0, written.length).equals(written), `${bytes.length} bytes kept of ${written.length} written`);
});
