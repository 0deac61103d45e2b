import { Buffer } from "node:buffer";
import { it } from "node:test";
import { Scope } from "../../mod.ts";
import { KeyValue } from "../../src/kv/mod.ts";
import { startEtcd } from "../support/servers.ts";

export const str = (bytes) => bytes && Buffer.from(bytes).toString();
export const listed = async (scan) =>
  (await Array.fromAsync(scan)).map(({ key, value }) => `${str(key)}=${str(value)}`).join(" ");
export const upTo = (length, make) => Array.from({ length }, (_, n) => make(`${n}`.padStart(6, "0")));

export function withEtcd(title, body, count = 1) {
  it(`KeyValue: ${title}`, async () => {
    await using scope = new Scope();
    const members = await startEtcd(scope, count);
    const endpoints = members.map(({ url }) => url);
    const open = (options) => scope.use(new KeyValue({ endpoints, prefix: "shop/", ...options }));
    await body({ kv: open(), open, scope, members, endpoints, post: members[0].post });
  });
}
