/** @jsxRuntime automatic */
/** @jsxImportSource npm:react@19.3.1 */
/** @jsxImportSourceTypes npm:@types/react@19.3.0 */
/// <reference lib="dom" />

// @ts-types="npm:@types/react@19.3.0"
import * as React from "npm:react@19.3.1";
// @ts-types="npm:@types/react-dom@19.3.0/client"
import { createRoot } from "npm:react-dom@19.3.1/client";
import { connect, type MapStore } from "@hawser/hawser/client";
import { guestName, hueOf, randomId, STATUS } from "../common/browser.ts";
import type { board } from "./contract.ts";

// The client lives outside React, so no render or remount opens a second socket.
const query = new URLSearchParams({ name: guestName(), secret: randomId() });
const client = connect<typeof board>(`/board?${query}`, undefined, { maxDelay: 3000 });

function useMap<Value>({ subscribe, get }: MapStore<Value>) {
  return React.useSyncExternalStore(subscribe, get);
}

const onStatus = (listener: () => void) => client.onStatus(listener);
const colorOf = (id: string) => ({ "--hue": hueOf(id) }) as React.CSSProperties;

function App() {
  const status = React.useSyncExternalStore(onStatus, () => client.status);
  const [me, setMe] = React.useState<string>();
  React.useEffect(() => client.on("you", setMe), []);
  return (
    <>
      <header>
        <h1 className="brand">
          Hawser <span>board</span>
        </h1>
        <p id="status" role="status" data-status={status}>{STATUS[status]}</p>
      </header>
      <People me={me} />
      <Board me={me} />
    </>
  );
}

function People({ me }: { me?: string }) {
  const { entries, status } = useMap(client.watch("people"));
  return (
    <ul id="people" aria-label="Who is here" className={status}>
      {Array.from(entries, ([id, { name }]) => (
        <li key={id} className="person" style={colorOf(id)}>
          <bdi>{name}</bdi>
          {id === me && " (you)"}
        </li>
      ))}
    </ul>
  );
}

function Board({ me }: { me?: string }) {
  const people = useMap(client.watch("people")).entries;
  const { entries, status } = useMap(client.watch("cursors"));

  function move({ clientX, clientY, currentTarget }: React.PointerEvent) {
    const { left, top, width, height } = currentTarget.getBoundingClientRect();
    const clamp = (fraction: number) => Math.min(Math.max(fraction, 0), 1);
    // Unlike a call, this is dropped while offline: an old place is worth nothing.
    client.notify("move", {
      x: clamp((clientX - left) / width),
      y: clamp((clientY - top) / height),
    });
  }

  return (
    <main className={status} onPointerDown={move} onPointerMove={move}>
      <p>
        {people.size > 1
          ? "Everyone here sees where you point."
          : "Open a second window beside this one."}
      </p>
      {Array.from(entries, ([id, { x, y }]) =>
        id !== me && (
          <div
            key={id}
            className="cursor person"
            style={{ ...colorOf(id), left: `${x * 100}%`, top: `${y * 100}%` }}
          >
            <bdi>{people.get(id)?.name}</bdi>
          </div>
        ))}
    </main>
  );
}

createRoot(document.getElementById("root")!).render(
  <React.StrictMode>
    <App />
  </React.StrictMode>,
);
