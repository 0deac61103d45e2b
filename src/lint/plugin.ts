import { correctUsing } from "./rules/correct_using.ts";
import { noEscapingResource } from "./rules/no_escaping_resource.ts";
import { noUnawaitedReturn } from "./rules/no_unawaited_return.ts";
import { noUnreleasedLease } from "./rules/no_unreleased_lease.ts";

const RULES = {
  "no-unawaited-return": noUnawaitedReturn,
  "no-escaping-resource": noEscapingResource,
  "no-unreleased-lease": noUnreleasedLease,
  "correct-using": correctUsing,
};

/** The plugin for `deno lint`, oxlint and ESLint. In ESLint, `configs.recommended` turns every rule on. */
export const plugin: {
  name: string;
  meta: { name: string };
  rules: Record<string, { create(context: object): Record<string, (node: object) => void> }>;
  configs: { recommended: { name: string; plugins: Record<string, object>; rules: Record<string, "error"> } };
} = {
  name: "leasehold",
  meta: { name: "leasehold" },
  rules: RULES,
  configs: {
    recommended: {
      name: "leasehold/recommended",
      plugins: {},
      rules: Object.fromEntries(Object.keys(RULES).map((name) => [`leasehold/${name}`, "error"])),
    },
  },
};

// ESLint refuses two different objects under one plugin name, so the configuration holds this very one.
plugin.configs.recommended.plugins.leasehold = plugin;
