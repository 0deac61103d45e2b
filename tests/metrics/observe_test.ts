import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from "@opentelemetry/sdk-metrics";
import { assertEquals, assertThrows } from "@std/assert";
import { it } from "node:test";
import { BufferPool, KeyedPool, Limiter, ObjectPool, Pool, Semaphore, SharedPool } from "../../mod.ts";
import { observe } from "../../src/metrics/mod.ts";

function telemetry(temporality) {
  const exporter = new InMemoryMetricExporter(temporality);
  const provider = new MeterProvider({ readers: [new PeriodicExportingMetricReader({ exporter })] });
  return {
    meter: provider.getMeter("test"),
    async collect() {
      exporter.reset();
      await provider.forceFlush();
      return exporter.getMetrics().flatMap(({ scopeMetrics }) => scopeMetrics.flatMap(({ metrics }) => metrics));
    },
    [Symbol.asyncDispose]: () => provider.shutdown(),
  };
}

it("observe reports every figure of every pool, semaphore and limiter under its attributes", async () => {
  await using otel = telemetry(AggregationTemporality.CUMULATIVE);
  const create = () => ({});
  const owners = [Pool, KeyedPool, SharedPool, ObjectPool].map((Owner) => new Owner({ create }));
  owners.push(new BufferPool(), new Semaphore(3), new Limiter({ limit: 4 }));
  using _all = owners.reduce(
    (stack, owner, index) => (stack.use(observe(otel.meter, owner, { index })), stack),
    new DisposableStack(),
  );
  for (const owner of owners) {
    const take = () => owner.lease?.(8) ?? (owner.remove ? owner.acquire("key") : owner.acquire());
    (await take()).release();
    await take();
  }
  const metrics = await otel.collect();
  const camel = (name) => name.replace("leasehold.", "").replace(/_(.)/g, (_, letter) => letter.toUpperCase());
  for (const [index, owner] of owners.entries()) {
    const figures = metrics.flatMap(({ descriptor, dataPoints }) =>
      dataPoints.filter(({ attributes }) => attributes.index === index).map((
        { value },
      ) => [camel(descriptor.name), value])
    );
    assertEquals(Object.fromEntries(figures), { ...owner.stats(), inUse: 1, acquired: 2 });
  }
  const kinds = ["in_use", "wait_time", "peak"].map((figure) => {
    const { isMonotonic, descriptor } = metrics.find(({ descriptor }) => descriptor.name === `leasehold.${figure}`);
    return [isMonotonic, descriptor.unit];
  });
  assertEquals(kinds, [[false, ""], [true, "ms"], [undefined, ""]]);
});

it("observe stops at disposal, and refuses what it cannot use", async () => {
  await using otel = telemetry(AggregationTemporality.DELTA);
  let reads = 0;
  const reporting = observe(otel.meter, { stats: () => ({ size: ++reads, label: "no number" }) });
  assertEquals((await otel.collect()).map(({ descriptor }) => descriptor.name), ["leasehold.size"]);
  reporting[Symbol.dispose]();
  assertEquals([await otel.collect(), reads], [[], 2]);
  assertThrows(() => observe({}, new Semaphore(1)), TypeError, '"meter"');
  assertThrows(() => observe(otel.meter, {}), TypeError, '"owner"');
});
