import { Scope } from "../mod.ts";
import { KeyValue } from "../src/kv/mod.ts";
import { startEtcd } from "../tests/support/servers.ts";
import { floor, turnByTurn } from "./measure.ts";

await using scope = new Scope();
const [{ url }] = await startEtcd(scope);
await using kv = new KeyValue({ endpoints: [url], prefix: "bench/" });
const value = "x".repeat(100);

async function post(path: string, body: object): Promise<unknown> {
  const headers = { "content-type": "application/json" };
  return await (await fetch(`${url}/v3/kv/${path}`, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

const ns = await turnByTurn({
  async "put"(count) {
    while (count--) await kv.put("key", value);
  },
  async "bare put"(count) {
    while (count--) await post("put", { key: btoa("bench/key"), value: btoa(value) });
  },
  async "get"(count) {
    while (count--) await kv.get("key");
  },
  async "bare get"(count) {
    while (count--) await post("range", { key: btoa("bench/key") });
  },
}, 8);
for (const verb of ["get", "put"] as const) {
  floor(`\`KeyValue.${verb}\`: rate against a bare \`fetch\``, ns[`bare ${verb}`] / ns[verb], "≥", 0.9);
}
