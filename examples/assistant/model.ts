import { setTimeout as sleep } from "node:timers/promises";

/**
 * NOT A REAL MODEL: it reads out a script, a word at a time. To use a real one, replace this
 * function with one that yields the text of each chunk, and pass `signal` on to its request.
 */
export async function* model(prompt: string, signal: AbortSignal): AsyncGenerator<string> {
  const last = Number(/count to (\d{1,4})\b/i.exec(prompt)?.[1]);
  const text = last ? Array.from({ length: last }, (_, i) => i + 1).join(" ") : SCRIPT;
  for (const word of text.split(/(?=\s)/)) {
    await sleep(70, undefined, { signal });
    yield word;
  }
}

const SCRIPT = [
  "I am a script, so whatever you ask, I explain myself.",
  "This answer is a job. It runs on the server and belongs to no socket, and each word is stored " +
  "as it comes. Reload the page now: you get every word so far, and then the rest as I say it.",
  "Open this address in a second tab, and it follows the same run. If a link drops, the client " +
  "asks for what came after its last word, so none is lost and none comes twice.",
  "Stop cancels the job itself. Every tab then ends on the same word, and is told that the answer " +
  "is not whole.",
].join("\n\n");
