import { assert, assertEquals } from "@std/assert";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { it } from "node:test";
import { inProject, start } from "./support/child.ts";

const read = (path) => readFileSync(inProject(path), "utf8");
const ENTRIES = JSON.parse(read("deno.json")).exports;

// Whatever has been in this list has been promised to users. Add to it, and never take away.
const EXPORTS = JSON.parse(read("tests/exports.json"));

it("each entry exports exactly the values and types that have been promised", async () => {
  assertEquals(Object.keys(JSON.parse(read("package.json")).exports), [...Object.keys(EXPORTS), "./package.json"]);
  assertEquals(Object.keys(ENTRIES), Object.keys(EXPORTS));
  for (const [entry, { values, types }] of Object.entries(EXPORTS)) {
    assertEquals(Object.keys(await import(`../${ENTRIES[entry]}`)).sort(), values);
    const { nodes } = JSON.parse((await start(["deno", "doc", "--json", inProject(ENTRIES[entry])]).done).stdout);
    const names = Object.values(nodes).flatMap(({ symbols }) => symbols.map(({ name }) => name));
    assertEquals(names.filter((name) => !values.includes(name)).sort(), types);
  }
});

const MAY_IMPORT = {
  core: [],
  cleanup: ["core"],
  lifetime: ["core"],
  limit: ["core"],
  pool: ["core", "cleanup"],
  reclaim: ["core", "cleanup"],
  cluster: ["core"],
  system: ["core", "cleanup", "lifetime", "reclaim", "node"],
  grpc: ["core", "pool", "cluster"],
  metrics: ["core", "cleanup"],
  etcd: ["core"],
  distributed: ["core", "etcd"],
  kv: ["core", "cleanup", "etcd", "distributed"],
  lint: [],
};

/** Each source file, by its path under src, with the files and modules that it imports, for values or for types. */
const IMPORTS = new Map(
  readdirSync(inProject("src"), { recursive: true }).filter((file) => file.endsWith(".ts")).map((file) => {
    const names = [...read(`src/${file}`).matchAll(/^(?:import|export|\}).* from "([^"]+)"/gm)].map(([, name]) => name);
    return [file, names.map((name) => name.startsWith(".") ? join(dirname(file), name) : name)];
  }),
);

it("imports follow the layout, and nothing comes from outside", () => {
  const folderOf = (name) => name.split(/[/:]/)[0];
  assertEquals(readdirSync(inProject("src")).sort(), [...Object.keys(MAY_IMPORT), "package.json"].sort());
  for (const [file, imports] of IMPORTS) {
    const allowed = [folderOf(file), ...MAY_IMPORT[folderOf(file)]];
    assertEquals(imports.filter((name) => !allowed.includes(folderOf(name))), [], file);
  }
});

it("no imports form a circle, and no family of pools imports another", () => {
  const done = new Set();
  const visit = (file, path) => {
    assert(!path.includes(file), [...path, file].join(" → "));
    if (!done.has(file)) { for (const next of IMPORTS.get(file) ?? []) visit(next, [...path, file]); }
    done.add(file);
  };
  for (const [file, imports] of IMPORTS) {
    visit(file, []);
    if (!/^pool\/.*\//.test(file)) continue;
    assertEquals(imports.filter((name) => /^pool\/.*\//.test(name) && dirname(name) !== dirname(file)), [], file);
  }
});

it("the two manifests agree on the name and the version", () => {
  const [jsr, npm] = ["deno.json", "package.json"].map((file) => JSON.parse(read(file)));
  assertEquals([npm.name, npm.version, npm.dependencies], [jsr.name, jsr.version, undefined]);
});
