/** Drives the Yjs example at `Deno.args[0]` with y-websocket's own provider, and prints what it saw. */

import { WebsocketProvider } from "npm:y-websocket@3.1.0";
import { Doc } from "npm:yjs@13.6.33";

function open(name: string) {
  const doc = new Doc();
  // Providers in one process would otherwise sync without the server.
  const provider = new WebsocketProvider(Deno.args[0], name, doc, { disableBc: true });
  const { awareness } = provider;
  const text = doc.getText();
  const until = (holds: () => unknown) =>
    new Promise<void>((resolve) => {
      const check = () => void (holds() && resolve());
      doc.on("update", check);
      awareness.on("change", check);
      provider.on("sync", check);
      check();
    });
  return { provider, awareness, text, until };
}

const first = open("notes");
first.text.insert(0, "one");
first.awareness.setLocalState({ name: "first" });
await first.until(() => first.provider.synced);

const second = open("notes");
const seen = () => second.awareness.getStates().get(first.awareness.clientID)?.name;
await second.until(() => second.text.length > 0 && seen());
console.log(`a latecomer reads: ${second.text}`);
console.log(`a latecomer sees: ${seen()}`);

first.provider.disconnect();
first.text.insert(0, "zero ");
second.text.insert(3, " two");
first.provider.connect();
await Promise.all([first, second].map(({ text, until }) => until(() => text.length === 12)));
console.log(`after an offline edit: ${second.text}`);

first.awareness.setLocalState({ name: "leaving" });
await second.until(() => seen() === "leaving");
first.provider.destroy();
await second.until(() => !seen());
console.log(`after a leave: ${second.awareness.getStates().size} here`);

const other = open("plan");
await other.until(() => other.provider.synced);
console.log(`another document has ${other.text.length} characters`);

const missing = open("missing");
const { code } = await new Promise<{ code: number }>((done) => missing.provider.on("closed", done));
console.log(`an unknown document closes with ${code}`);

for (const { provider } of [first, second, other, missing]) {
  provider.destroy();
  provider.doc.destroy();
}
