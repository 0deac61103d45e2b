import { isThenable, notify, type OnError } from "../callbacks.ts";
import { badOption } from "./checks.ts";

/** Throws if a callback's answer is a promise. Nobody can wait for that, so its failure goes to `onError`. */
export function checkSynchronous<T>(action: string, name: string, answer: T, onError?: OnError): T {
  if (!isThenable(answer)) return answer;
  notify(onError, () => answer);
  throw badOption(action, name, "synchronous", answer);
}
