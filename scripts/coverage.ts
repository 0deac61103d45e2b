// What `npm run coverage` measures: the suite on Node, and the stores on their real servers.
import { step } from "./commands.ts";

step("node", "scripts/test.ts", "node");
step("node", "scripts/test.ts", "node", "--slow", "neighbours");
step("node", "scripts/test.ts", "node", "--services", "stores", "turns", "kv.");
