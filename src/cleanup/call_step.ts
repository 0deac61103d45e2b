import type { OnError } from "../core/callbacks.ts";
import type { Step } from "./step.ts";

/** How many steps, of any scope, are in their synchronous call. Each is inside the one before. */
let stepsOnStack = 0;

/** Past this, a step begins in a microtask, so that deeply nested scopes cannot overflow the call stack. */
const MAX_STEPS_ON_STACK = 100;

/** Whether the code that is running was called by a step. */
export function isInsideStep(): boolean {
  return stepsOnStack > 0;
}

/** Begins a step. The result is a promise only if it has to be waited for. */
export function callStep(step: Step, onError: OnError): unknown {
  if (stepsOnStack >= MAX_STEPS_ON_STACK) return callStepLater(step, onError);
  stepsOnStack++;
  try {
    return step.run(onError);
  } finally {
    stepsOnStack--;
  }
}

async function callStepLater(step: Step, onError: OnError): Promise<unknown> {
  await undefined;
  return callStep(step, onError);
}
