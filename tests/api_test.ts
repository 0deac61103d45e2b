import { assertEquals } from "@std/assert";
import { readdirSync, readFileSync } from "node:fs";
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
  distributed: ["core"],
};

it("imports follow the layout, and nothing comes from outside", () => {
  const folders = readdirSync(inProject("src"));
  assertEquals(folders.sort(), Object.keys(MAY_IMPORT).sort());
  for (const folder of folders) {
    for (const file of readdirSync(inProject(`src/${folder}`))) {
      const sources = [
        ...read(`src/${folder}/${file}`).matchAll(/^(?:import|export|\}).* from "(?!\.\/)(?:\.\.\/)?([^/:"]+)/gm),
      ];
      assertEquals(sources.map(([, from]) => from).filter((from) => !MAY_IMPORT[folder].includes(from)), [], file);
    }
  }
});

it("the two manifests agree on the name and the version", () => {
  const [jsr, npm] = ["deno.json", "package.json"].map((file) => JSON.parse(read(file)));
  assertEquals([npm.name, npm.version, npm.dependencies], [jsr.name, jsr.version, undefined]);
});
