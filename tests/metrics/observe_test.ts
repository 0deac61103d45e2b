import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from "@opentelemetry/sdk-metrics";
import { assertEquals, assertThrows } from "@std/assert";
import { it } from "node:test";
import {
  BufferPool,
  CircuitBreaker,
  Cluster,
  KeyedPool,
  Limiter,
  ObjectPool,
  Pool,
  Semaphore,
  SharedPool,
} from "../../mod.ts";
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

const pointsOf = (metrics) =>
  metrics.flatMap(({ descriptor: { name, unit }, dataPoints }) =>
    dataPoints.map(({ value, attributes }) => ({ name, unit, value, attributes }))
  );

it("every instrument has a description, those of clusters and breakers too, and Infinity is left out", async () => {
  await using otel = telemetry(AggregationTemporality.CUMULATIVE);
  await using cluster = new Cluster({ pool: new SharedPool({ create: () => ({}) }), nodes: ["a", "b"] });
  const owners = [
    cluster,
    new CircuitBreaker(),
    new Pool({ create() {}, max: Infinity }),
    new BufferPool(),
    new Limiter({ limit: Infinity }),
  ];
  for (const [index, owner] of owners.entries()) observe(otel.meter, owner, { index });
  cluster.failover("a");
  const metrics = await otel.collect();
  assertEquals(metrics.filter(({ descriptor }) => !descriptor.description), []);
  const valuesOf = (figure) =>
    pointsOf(metrics).filter(({ name }) => name === `leasehold.${figure}`).map(({ value }) => value);
  assertEquals(["inactive", "ejected", "open", "max"].map(valuesOf), [[1], [1], [0], []]);
});

it("with dbPoolName, a pool is reported by the conventions for database clients", async () => {
  await using otel = telemetry(AggregationTemporality.CUMULATIVE);
  await using pool = new Pool({ create: () => ({}) });
  await pool.warm(3);
  using _lease = await pool.acquire();
  using _reporting = observe(otel.meter, pool, {}, { dbPoolName: "orders" });
  const points = pointsOf(await otel.collect()).filter(({ name }) => name.startsWith("db."));
  assertEquals(
    points.map(({ name, unit, value, attributes }) => [name, unit, value, ...Object.values(attributes)].join(" ")),
    [
      "db.client.connection.max {connection} 10 orders",
      "db.client.connection.count {connection} 2 orders idle",
      "db.client.connection.count {connection} 1 orders used",
      "db.client.connection.pending_requests {request} 0 orders",
      "db.client.connection.timeouts {timeout} 0 orders",
    ],
  );
});

it("as the docs say, the SDK goes on exporting a disposed owner's last values if it is cumulative", async () => {
  await using otel = telemetry(AggregationTemporality.CUMULATIVE);
  const reporting = observe(otel.meter, { stats: () => ({ size: 7 }) });
  await otel.collect();
  reporting[Symbol.dispose]();
  assertEquals(pointsOf(await otel.collect()).map(({ value }) => value), [7]);
});
