// When readline closes under a question, the question is left waiting for ever: at the end of stdin on Deno 2.9, Bun 1.5
// and Node 24, and after Ctrl-C on Deno or with a callback.
// Upstream: https://github.com/nodejs/node/issues/60344
// Its tests in tests/system/workarounds/ fail on a runtime that no longer needs it.
import readline, { type Interface, type Key } from "node:readline";
import readlinePromises from "node:readline/promises";
import type { Readable } from "node:stream";
import { onAbort } from "../../core/abort/abort.ts";
import { fieldOf, isError } from "../../core/thrown.ts";
import { noop } from "../../core/callbacks.ts";
import { type Cancel, startTimer } from "../../core/time/timer.ts";
import { cancelAll } from "../events.ts";
import { whenOutOfWork } from "./out_of_work.ts";
import { patch } from "./patch.ts";

export interface PromptListener {
  /** Whether the end of stdin should fail a question. If not, the question is left waiting. */
  needsAnswer(): boolean;
  /** A question that has a callback, and so no way to fail, will get no answer. */
  unanswered(error: Error): void;
}

type Prompt = Interface & { input: Readable & { fd?: number } };

/** The message with which Node and Bun reject a question. */
const CTRL_C_MESSAGE = "Aborted with Ctrl+C";

/** Whether an error says that Ctrl-C was pressed at a prompt, where the terminal is raw and sends no SIGINT. */
export function isCtrlCAtPrompt(error: unknown): boolean {
  return isError(error) && fieldOf(error, "name") === "AbortError" && fieldOf(error, "message") === CTRL_C_MESSAGE;
}

const promptsAboutToFail = new Set<Prompt>();

/** Whether a question will fail as soon as the process runs out of work. */
export function isPromptAboutToFail(): boolean {
  return promptsAboutToFail.size > 0;
}

/** Fails the questions on stdin that can get no answer: a promise rejects, and for a callback `listener` is told. */
export function failUnansweredPrompts(listener: PromptListener): Cancel {
  const restorePromises = patch(readlinePromises.Interface.prototype, "question", (ask, args, prompt) => {
    const answer = ask(...args) as Promise<string>;
    return new Promise((resolve, reject) => {
      const stopWatching = watchQuestion(prompt as Prompt, args[1], listener, reject);
      answer.finally(stopWatching).then(resolve, reject);
    });
  });
  const restoreCallbacks = patch(readline.Interface.prototype, "question", (ask, args, prompt) => {
    const callback = args.at(-1);
    if (typeof callback !== "function") return ask(...args);
    let stopWatching: Cancel = noop;
    ask(...args.slice(0, -1), (answer: string) => {
      stopWatching();
      callback(answer);
    });
    stopWatching = watchQuestion(prompt as Prompt, args[1], listener, listener.unanswered);
  });
  return cancelAll(restorePromises, restoreCallbacks);
}

function watchQuestion(prompt: Prompt, options: unknown, listener: PromptListener, fail: (e: Error) => void): Cancel {
  const { input } = prompt;
  const signal: AbortSignal | undefined = Object(options).signal;
  if (input?.fd !== 0 || signal?.aborted) return noop;
  let controlKey: string | undefined;
  let stopTimer: Cancel = noop;
  const stopFollowingSignal = onAbort(signal, stop);

  function onKey(_text: unknown, key: Key | undefined): void {
    controlKey = key?.ctrl ? key.name : undefined;
  }

  function onClose(): void {
    // Two listeners are readline's own and this one. With a third, the program deals with the close itself.
    const isHandled = prompt.listenerCount("close") > 2;
    stopListening();
    if (isHandled) return;
    // The timers let the runtime's own rejection, if there is one, come first.
    if (controlKey === "c" && prompt.listenerCount("SIGINT") === 0) stopTimer = startTimer(0, interrupted);
    else if (controlKey === "d" || input.readableEnded) stopTimer = onEndOfInput();
  }

  function onEndOfInput(): Cancel {
    if (!listener.needsAnswer()) return noop;
    // The question's own signal will end it, and the timer of `AbortSignal.timeout` keeps no process alive.
    if (signal) return startTimer(Number.MAX_SAFE_INTEGER, noop);
    // Other work may yet move the program on, as in a race between the question and a timer.
    promptsAboutToFail.add(prompt);
    return cancelAll(whenOutOfWork(outOfWork), () => promptsAboutToFail.delete(prompt));
  }

  function interrupted(): void {
    fail(Object.assign(new Error(CTRL_C_MESSAGE), { name: "AbortError", code: "ABORT_ERR" }));
  }

  function outOfWork(): void {
    stop();
    if (listener.needsAnswer()) fail(new Error("Cannot get an answer to a prompt: stdin has ended"));
  }

  function stopListening(): void {
    input.off("keypress", onKey);
    prompt.off("close", onClose);
  }

  function stop(): void {
    stopTimer();
    stopFollowingSignal();
    stopListening();
  }

  input.prependListener("keypress", onKey);
  prompt.prependListener("close", onClose);
  // An interface that was made after the end of its input never closes.
  if (input.readableEnded) onClose();
  return stop;
}
