import { execFile } from "node:child_process";
import fs from "node:fs/promises";
import { resolve } from "node:path";
import process from "node:process";
import { deno, isPermitted } from "../deno.ts";

const USUAL_FRAGMENT = 4096;
const FUSE = 0x65735546;

/** The space that an ordinary user may still take, as `df` shows it. */
export async function freeDisk(folder: string): Promise<number> {
  // The kernel counts in fragments. `bsize` is the best size for a transfer, which on virtiofs is 256 times that.
  const { bavail, bsize, frsize, type } = await fs.statfs(folder) as Record<"bavail" | "bsize" | "type", number> & {
    frsize?: number;
  };
  // Node 20 has no `frsize`, and Deno's is a copy of `bsize`.
  if (frsize && !(deno() && frsize === bsize)) return bavail * frsize;
  if (bsize <= USUAL_FRAGMENT || process.platform !== "linux") return bavail * bsize;
  return await askDf(folder) ?? bavail * (type === FUSE ? USUAL_FRAGMENT : bsize);
}

function askDf(folder: string): Promise<number | undefined> | undefined {
  if (!isPermitted({ name: "run", command: "df" }, { name: "env" })) return;
  return new Promise((done) =>
    execFile("df", ["-Pk", resolve(folder)], (_, output) => {
      const kibibytes = /(\d+) +\d+% /.exec(output)?.[1];
      done(kibibytes === undefined ? undefined : 1024 * Number(kibibytes));
    })
  );
}
