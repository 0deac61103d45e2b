// Builds the API reference from the doc comments, into api-docs/.
import { readFileSync, rmSync } from "node:fs";
import { step } from "./commands.ts";

const FOLDER = "api-docs";
const { name, exports } = JSON.parse(readFileSync("deno.json", "utf8"));

rmSync(FOLDER, { recursive: true, force: true });
step("deno", "doc", "--html", `--name=${name}`, `--output=${FOLDER}`, ...Object.values<string>(exports));
