// deno run --allow-net --allow-env examples/yjs.ts
import { App, HttpException, Hub, WebSocketException } from "@hawser/hawser";
import { createDecoder, readVarUint, readVarUint8Array } from "npm:lib0@0.2.120/decoding";
import { encode, type Encoder, writeVarUint } from "npm:lib0@0.2.120/encoding";
import { modifyAwarenessUpdate } from "npm:y-protocols@1.0.7/awareness";
import { readSyncMessage, writeSyncStep1, writeUpdate } from "npm:y-protocols@1.0.7/sync";
import { Doc } from "npm:yjs@13.6.33";
import { run } from "./run.ts";

/** The first number of each message of y-websocket. */
const [SYNC, AWARENESS, QUERY_AWARENESS] = [0, 1, 3];

const hub = new Hub();

/** The documents live in this process's memory. A real app loads and saves them. */
const docs = new Map(["notes", "plan"].map((name) => {
  const doc = new Doc();
  doc.on("update", (update) => hub.room(name).publish(sync((out) => writeUpdate(out, update))));
  return [name, doc];
}));

// y-websocket stops retrying at a close code from 4400 to 4499, but not at a denial.
export const app = new App({ denyWith: "close" });

app.websocket("/yjs/:name", async (ws) => {
  const doc = docs.get(ws.pathParams.name);
  if (!doc) throw new HttpException(404, "No such document");
  const room = hub.room(ws.pathParams.name);
  await ws.accept();
  await room.join(ws);
  // Ask for what this client wrote while it was offline, and have the others say where they are.
  await ws.sendBytes(sync((out) => writeSyncStep1(out, doc)));
  await room.publish(Uint8Array.of(QUERY_AWARENESS), { except: ws });

  for await (const message of ws.iterBytes()) {
    const reply = read(message, doc);
    if (reply.length > 1) await ws.sendBytes(reply);
    // To its sender too: a client that hears nothing for 30 s reconnects.
    if (message[0] === AWARENESS) await room.publish(message);
  }
});

function sync(write: (out: Encoder) => unknown): Uint8Array {
  return encode((out) => {
    writeVarUint(out, SYNC);
    write(out);
  });
}

/** Applies or checks a message. The result is a reply if it has more than its first byte. */
function read(message: Uint8Array, doc: Doc): Uint8Array {
  const input = createDecoder(message);
  try {
    const type = readVarUint(input);
    // Parsed only so that a broken one does not reach the other clients.
    if (type === AWARENESS) modifyAwarenessUpdate(readVarUint8Array(input), (state) => state);
    return sync((out) => type === SYNC && readSyncMessage(input, out, doc, null, refuse));
  } catch {
    refuse();
  }
}

function refuse(): never {
  throw new WebSocketException(1007, "Not a message of Yjs");
}

if (import.meta.main) await run(app);
