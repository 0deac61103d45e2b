import { assertEquals } from "@std/assert";
import { readFileSync } from "node:fs";
import { it } from "node:test";
import { CLASSES, FUNCTIONS } from "../../src/lint/api.ts";
import { inProject, start } from "../support/child.ts";

// The rules have no types, so they keep tables of what leasehold gives. Both the tables and the declared types are
// written out here as lines such as "Pool.acquire: promised sync lease", and must agree.

const linesOf = (path, { isPromised, dispose, isLease, methods = {} }, depth = 0) => [
  ...(dispose || isPromised
    ? [`${path}: ${[isPromised && "promised", dispose, isLease && "lease"].filter(Boolean)}`]
    : []),
  ...Object.entries(depth < 2 ? methods : {}).flatMap(([name, kind]) => linesOf(`${path}.${name}`, kind, depth + 1)),
];

// These are disposable and no classes, but hold nothing that another caller waits for.
// The last is what `concurrentMap` gives, which the end of a `for await` also closes.
const NOT_LEASES = ["Closer", "Finalizer", "AsyncDisposable"];
// A plain `using` suits what these give, and it is usual to keep it for the life of the process.
const LEFT_OUT = ["NoopCloser", "closeOnExit", "finalizerFn", "observe", "trackLeaks"];

async function declarations() {
  const entries = Object.values(JSON.parse(readFileSync(inProject("deno.json"), "utf8")).exports);
  const { nodes } = JSON.parse(
    (await start(["deno", "doc", "--json", ...entries.map((e) => inProject(e))]).done).stdout,
  );
  const symbols = Object.values(nodes).flatMap(({ symbols }) => symbols);
  const definitions = symbols.filter(({ declarations }) => declarations[0].kind !== "reference");
  return new Map(definitions.map(({ name, declarations }) => [name, declarations[0]]));
}

it("the lint rules know every lease and owner that the entries give", async () => {
  const declared = await declarations();

  function disposeOf(name) {
    if (name === "Disposable") return "sync";
    if (name === "AsyncDisposable") return "async";
    const { kind, def } = declared.get(name) ?? {};
    const parents = (kind === "class" ? def.implements : def?.extends) ?? [];
    return parents.map(({ value }) => disposeOf(value.typeName)).find(Boolean);
  }

  function kindOfType({ kind, value }, depth) {
    if (kind === "union" || kind === "intersection") {
      return value.map((part) => kindOfType(part, depth)).find(({ dispose }) => dispose) ?? {};
    }
    if (kind !== "typeRef") return {};
    if (value.typeName === "Promise") return { ...kindOfType(value.typeParams[0], depth), isPromised: true };
    return kindOfName(value.typeName, depth);
  }

  function kindOfName(name, depth) {
    const { kind, def } = declared.get(name) ?? {};
    const dispose = disposeOf(name);
    const methods = (depth < 2 && def?.methods || [])
      .filter((method) => method.kind !== "getter")
      .map((method) => [method.name, kindOfType((method.functionDef ?? method).returnType, depth + 1)])
      .filter(([, result]) => result.dispose || !result.isPromised);
    const isLease = dispose && kind !== "class" && !NOT_LEASES.includes(name);
    return { dispose, isLease, methods: Object.fromEntries(methods) };
  }

  const real = [...declared].filter(([name]) => !LEFT_OUT.includes(name)).flatMap(([name, { kind, def }]) => {
    if (kind === "class") return linesOf(name, kindOfName(name, 0));
    return kind === "function" ? linesOf(name, kindOfType(def.returnType, 0)) : [];
  });
  const known = Object.entries({ ...CLASSES, ...FUNCTIONS }).flatMap(([name, kind]) => linesOf(name, kind));
  assertEquals(known.sort(), real.sort());
});
