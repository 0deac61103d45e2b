import process from "node:process";
import { bundleSize } from "./bundle.ts";
import { floor, isNode, row, whole } from "./measure.ts";

const HEART = "CancellableLifetime, closerFn, finalizerFn, NoopCloser, tryClose, closeAll, NumberedRegistry, IDPool";
const SYNCHRONOUS = "SyncScope, Replaceable, RefCounted, leaseOf, listen, finalizerFn, closeAllSync";
const sizeOf = (names: string, file = "mod.ts") => bundleSize(`export ${names} from "./${file}"`, process.cwd());

if (isNode) {
  floor("`closeAll` alone", await sizeOf("{ closeAll }"), "≤", 8000, " B");
  floor("`CancellableLifetime` alone", await sizeOf("{ CancellableLifetime }"), "≤", 5500, " B");
  floor("the synchronous set", await sizeOf(`{ ${SYNCHRONOUS} }`), "≤", 5000, " B");
  for (
    const [label, names] of Object.entries({ "the heart": `{ ${HEART} }`, "`Pool`": "{ Pool }", "the root entry": "*" })
  ) {
    row(label, `${whole(await sizeOf(names))} B`);
  }
  for (const entry of ["system", "grpc", "metrics", "distributed", "kv"]) {
    row(`"/${entry}"`, `${whole(await sizeOf("*", `src/${entry}/mod.ts`))} B`);
  }
}
