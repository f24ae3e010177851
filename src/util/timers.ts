import { onAbort } from "./listeners.ts";

/** A longer `setTimeout` fires at once. */
export const MAX_DELAY = 2 ** 31 - 1;

export type Timer = ReturnType<typeof setTimeout> | undefined;

/** `setTimeout`, with `Infinity` meaning never. */
export function after(delay: number, fn: () => void): Timer {
  return delay < Infinity ? setTimeout(fn, Math.min(delay, MAX_DELAY)) : undefined;
}

/** Whether `work` ends within `timeout`. */
export async function within(timeout: number, work: Promise<unknown>): Promise<boolean> {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const late = new Promise<boolean>((resolve) => timer = setTimeout(resolve, timeout, false));
  try {
    return await Promise.race([work.then(() => true), late]);
  } finally {
    clearTimeout(timer);
  }
}

/** Resolves after `delay`, or as soon as `signal` aborts. */
export async function sleep(delay: number, signal: AbortSignal): Promise<void> {
  let forget = () => {};
  await within(delay, new Promise<void>((resolve) => forget = onAbort(signal, resolve)));
  forget();
}
