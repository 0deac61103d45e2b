interface Plugin {
  name: string;
  meta: { name: string };
  rules: Record<string, { create(): Record<string, never> }>;
  configs: { recommended: { name: string; plugins: Record<string, object>; rules: Record<string, "error"> } };
}

const NAMES = ["no-unawaited-return", "no-escaping-resource", "no-unreleased-lease", "correct-using"];

/** The plugin. `configs.recommended` turns every rule on in ESLint. */
export const plugin: Plugin = {
  name: "leasehold",
  meta: { name: "leasehold" },
  rules: Object.fromEntries(NAMES.map((name) => [name, { create: () => ({}) }])),
  configs: {
    recommended: {
      name: "leasehold/recommended",
      plugins: {},
      rules: Object.fromEntries(NAMES.map((name) => [`leasehold/${name}`, "error"])),
    },
  },
};
plugin.configs.recommended.plugins.leasehold = plugin;
