/// <reference lib="dom" />

import { type Close, connect, RpcError } from "@hawser/hawser/client";
import { randomId, STATUS } from "../common/browser.ts";
import type { assistant } from "./contract.ts";

const $ = <Kind extends HTMLElement>(selector: string, within: ParentNode = document) =>
  within.querySelector<Kind>(selector)!;
const input = $<HTMLInputElement>("#prompt");

// The address names the conversation, so a reload or a second tab comes back to it.
if (!location.hash) history.replaceState(null, "", `#${randomId()}`);
onhashchange = () => location.reload();
const url = `/conversations/${encodeURIComponent(location.hash.slice(1))}`;
const client = connect<typeof assistant>(url, undefined, { maxDelay: 3000 });

client.onStatus((status) => {
  $("#status").dataset.status = status;
  $("#status").textContent = STATUS[status];
});

const shown = new Set<string>();
client.watch("questions").subscribe(({ entries, error }) => {
  if (error) complain(error);
  for (const [id, { prompt }] of [...entries].sort(([, a], [, b]) => a.at - b.at)) {
    if (!shown.has(id)) show(id, prompt);
    shown.add(id);
  }
});

/** Adds a question to the page, and follows its answer from the first word. */
async function show(id: string, prompt: string): Promise<void> {
  const turn = document.importNode($("article", $<HTMLTemplateElement>("template").content), true);
  $(".question", turn).textContent = prompt;
  $("button", turn).onclick = () => client.call("stop", id).catch(complain);
  $("#turns").append(turn);
  try {
    for await (const word of client.stream("answer", id)) $(".answer", turn).append(word);
  } catch (error) {
    const stopped = error instanceof RpcError &&
      (error.data as { reason?: string } | undefined)?.reason === "cancelled";
    $(".outcome", turn).textContent = stopped ? "Stopped" : (error as Error).message;
  }
  turn.ariaBusy = "false";
}

/** If the server has closed the connection, its reason says more than the error's message. */
function complain(error: unknown): void {
  const { message, cause } = error as Error & { cause?: Close };
  $("#error").textContent = cause?.reason || message;
}

function ask(prompt: string): void {
  $("#error").textContent = input.value = "";
  $("main").scrollTop = 0;
  client.call("ask", prompt).catch((error) => {
    input.value ||= prompt;
    complain(error);
  });
}

$("#compose").onsubmit = (event) => {
  event.preventDefault();
  if (input.value.trim()) ask(input.value);
};
$("#welcome").onclick = ({ target }) => {
  if (target instanceof HTMLButtonElement) ask(target.textContent!);
};
