// A shutdown that one step holds up, or that other code cuts short.
import { assertEquals, assertStringIncludes } from "@std/assert";
import { it } from "node:test";
import { runProgram, RUNTIME } from "../../support/child.ts";

const DATABASE = `scope.defer(() => pause(20).then(() => console.log("database closed")), { label: "database" });`;

const OWN_SERVER =
  `const fetch = () => new Response(new ReadableStream({ start: (c) => c.enqueue(new Uint8Array(1)) }));
  const options = { hostname: "127.0.0.1", port: 0 };
  const server = globalThis.Deno ? Deno.serve({ ...options, onListen() {} }, fetch) : Bun.serve({ ...options, fetch });
  const port = server.port ?? server.addr.port;`;

const HTTP_SERVER = `const server = (await import("node:http")).createServer((_, response) => response.write("data"));
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const { port } = server.address();`;

const CLIENT = `const client = (await import("node:net")).connect(port, "127.0.0.1").on("error", () => {});
  client.write("GET / HTTP/1.1\\r\\nHost: localhost\\r\\n\\r\\n");
  await new Promise((resolve) => client.once("data", resolve));`;

const FORMS = {
  main: (setUp) =>
    `await main(async ({ scope, stopped }) => { ${setUp} console.log("ready"); await stopped; return 0; }, { timeout: 500 });`,
  closeOnExit: (setUp) =>
    `const scope = new lib.Scope(); closeOnExit(scope, { timeout: 500 }); ${setUp} console.log("ready"); await pause(20000);`,
};

for (const [name, form] of Object.entries(FORMS)) {
  it(`${name}: a server with an open event stream is forced and reported, and the database still closes`, async () => {
    await Promise.all([HTTP_SERVER, ...RUNTIME === "node" ? [] : [OWN_SERVER]].map(async (server) => {
      const setUp = `${DATABASE} ${server} scope.use(server, { label: "server" }); ${CLIENT}`;
      const { stdout, stderr, status } = await runProgram(form(setUp), "SIGTERM");
      assertEquals([stdout, status], ["ready\ndatabase closed\n", name === "main" ? 1 : 143]);
      assertStringIncludes(stderr, "Cannot close server within 500 ms");
    }));
  });

  it(`${name}: the stuck step of an inner scope is forced through its signal, and the rest get one more timeout`, async () => {
    const { stdout, stderr } = await runProgram(
      form(`scope.defer(async () => console.log("never reached"));
        scope.defer(() => new Promise(() => {}), { label: "stuck too" });
        ${DATABASE}
        const inner = scope.use(new lib.Scope());
        inner.defer(async () => console.log("inner closed"));
        inner.defer((signal) => new Promise(() => signal.onabort = () => console.log(signal.reason.name)));`),
      "SIGTERM",
    );
    assertEquals(stdout, "ready\nTimeoutError\ninner closed\ndatabase closed\n");
    assertStringIncludes(stderr, "waiting for stuck too");
  });

  it(`${name}: when another listener of SIGTERM exits, stderr names the steps that did not finish`, async () => {
    const steps = `${DATABASE} scope.defer(() => console.log("sync"), { label: "timer" });
      scope.defer(async () => await pause(400), { label: "queue" });`;
    await Promise.all(["process.exit(0)", "setTimeout(() => process.exit(0), 50)"].map(async (exit) => {
      const { stdout, stderr } = await runProgram(`process.once("SIGTERM", () => ${exit}); ${form(steps)}`, "SIGTERM");
      assertEquals(stdout, "ready\nsync\n");
      assertStringIncludes(stderr.replace("the body of main, ", ""), "These did not finish: queue, database\n");
    }));
  });
}
