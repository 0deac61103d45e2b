import {
  checkChoice,
  checkCount,
  checkDuration,
  checkInterval,
  checkNumber,
  checkOptions,
} from "../../core/options/checks.ts";
import { now } from "../../core/time/clock.ts";
import { Alarm } from "../../core/time/timer.ts";
import { warnOfUnknown } from "../../core/options/unknown_options.ts";

/** Ready-made {@linkcode ShrinkOptions}, from slowest to quickest. */
export type ShrinkPreset = "conservative" | "balanced" | "aggressive" | "very-aggressive" | "extreme";

/** When an {@linkcode ObjectPool} lets go of idle objects. The defaults are the `"balanced"` preset. */
export interface ShrinkOptions {
  /** Milliseconds between checks. Default: 10 minutes. */
  checkInterval?: number | undefined;
  /** The least milliseconds between two shrinks. Default: 20 minutes. */
  cooldown?: number | undefined;
  /** A check is low if at most this fraction of the objects was in use at once since the last. Default: 0.25. */
  lowUse?: number | undefined;
  /** How many low checks in a row it takes. Default: 4. */
  lowChecks?: number | undefined;
  /** The fraction of the objects to let go. Default: 0.15. */
  shrinkBy?: number | undefined;
}

type Rule = Required<ShrinkOptions>;

const PRESETS: Record<ShrinkPreset, Rule> = {
  "conservative": { checkInterval: 900_000, cooldown: 1_800_000, lowUse: 0.15, lowChecks: 5, shrinkBy: 0.05 },
  "balanced": { checkInterval: 600_000, cooldown: 1_200_000, lowUse: 0.25, lowChecks: 4, shrinkBy: 0.15 },
  "aggressive": { checkInterval: 300_000, cooldown: 600_000, lowUse: 0.35, lowChecks: 3, shrinkBy: 0.3 },
  "very-aggressive": { checkInterval: 120_000, cooldown: 300_000, lowUse: 0.45, lowChecks: 2, shrinkBy: 0.5 },
  "extreme": { checkInterval: 60_000, cooldown: 120_000, lowUse: 0.55, lowChecks: 1, shrinkBy: 0.7 },
};

function resolveRule(action: string, shrink: ShrinkPreset | ShrinkOptions): Rule {
  if (typeof shrink === "string") {
    return PRESETS[checkChoice(action, "shrink", shrink, Object.keys(PRESETS) as ShrinkPreset[])];
  }
  checkOptions(action, shrink, "shrink");
  warnOfUnknown(`${action}, in "shrink"`, shrink, Object.keys(PRESETS.balanced) as (keyof Rule)[]);
  const get = (name: keyof Rule) => shrink[name] ?? PRESETS.balanced[name];
  const fraction = (name: keyof Rule) => checkNumber(action, name, get(name), "from 0 to 1", (n) => n >= 0 && n <= 1);
  return {
    checkInterval: checkInterval(action, "checkInterval", get("checkInterval")),
    cooldown: checkDuration(action, "cooldown", get("cooldown")),
    lowUse: fraction("lowUse"),
    lowChecks: checkCount(action, "lowChecks", get("lowChecks"), 1),
    shrinkBy: fraction("shrinkBy"),
  };
}

/** What a shrinker needs of its pool. */
export interface Shrinkable {
  /** The pool's size, and the most objects in use at once since this was last called. */
  sample(): { size: number; busiest: number };
  /** Lets go of up to `count` idle objects. */
  drop(count: number): void;
  /** Whether the pool is above its smallest size. */
  canShrink(): boolean;
}

/** Applies a shrink rule, on a background timer that runs only while there is something to shrink. */
export class Shrinker {
  readonly #rule: Rule;
  readonly #pool: Shrinkable;
  readonly #alarm = Alarm.background(() => this.#check());
  #lowChecksInARow = 0;
  #lastShrink = -Infinity;

  constructor(action: string, shrink: ShrinkPreset | ShrinkOptions, pool: Shrinkable) {
    this.#rule = resolveRule(action, shrink);
    this.#pool = pool;
  }

  start(): void {
    this.#alarm.ringBy(now() + this.#rule.checkInterval);
  }

  stop(): void {
    this.#alarm.clear();
  }

  #check(): void {
    const { lowUse, lowChecks, cooldown, shrinkBy } = this.#rule;
    const { size, busiest } = this.#pool.sample();
    this.#lowChecksInARow = busiest <= size * lowUse ? this.#lowChecksInARow + 1 : 0;
    const due = this.#lowChecksInARow >= lowChecks && now() - this.#lastShrink >= cooldown;
    if (due) {
      this.#lowChecksInARow = 0;
      this.#lastShrink = now();
      this.#pool.drop(Math.ceil(size * shrinkBy));
    }
    if (this.#pool.canShrink()) this.start();
  }
}
