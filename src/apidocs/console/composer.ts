import type { RouteEntry, Value } from "../catalog.ts";
import { byId, h } from "./dom.ts";
import type { MethodKind } from "./rpc.ts";
import { type Components, outline, remarks, sample } from "./shapes.ts";
import type { ConsoleSocket } from "./socket.ts";

/** Something that can be sent, with what has been typed for it. */
interface Draft {
  readonly title: string;
  readonly placeholder: string;
  /** What it takes and gives, each under its heading. */
  readonly signature?: Record<string, Value | undefined>;
  text: string;
  send(link: ConsoleSocket, text: string): void;
}

/** The form that sends calls, text and bytes, opens streams and watches, and outlines them. */
export class Composer {
  readonly #kind = byId<HTMLSelectElement>("kind");
  readonly #editor = byId<HTMLTextAreaElement>("editor");
  readonly #components: Components;
  readonly #kept = new Map<RouteEntry, Draft[]>();
  #drafts: Draft[] = [];

  constructor(components: Components) {
    this.#components = components;
    this.#kind.onchange = () => this.#showDraft();
    this.#editor.oninput = () => this.#draft.text = this.#editor.value;
    this.#editor.onkeydown = (event) => {
      if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
      event.preventDefault();
      this.#editor.form!.requestSubmit();
    };
  }

  show(route: RouteEntry): void {
    this.#drafts = this.#kept.get(route) ?? this.#draftsOf(route);
    this.#kept.set(route, this.#drafts);
    this.#kind.replaceChildren(...this.#drafts.map(({ title }) => h("option", {}, title)));
    this.#showDraft();

    const events = route.channel?.events ?? [];
    byId("events").hidden = events.length === 0;
    byId("event-list").replaceChildren(
      ...events.map(({ name, data }) =>
        h("details", {}, h("summary", {}, h("code", {}, name)), this.#outline(data))
      ),
    );
  }

  /** Throws if what was typed cannot be sent. */
  send(link: ConsoleSocket): void {
    this.#draft.send(link, this.#editor.value);
  }

  get #draft(): Draft {
    return this.#drafts[this.#kind.selectedIndex];
  }

  #draftsOf(route: RouteEntry): Draft[] {
    const { calls = [], streams = [], maps = [] } = route.channel ?? {};
    return [
      ...calls.map((call) => this.#draftOf("call", call, { Returns: call.output })),
      ...streams.map((stream) => this.#draftOf("stream", stream, { Yields: stream.item })),
      ...maps.map((map) => this.#draftOf("watch", map, { "Each key holds": map.value })),
      { title: "Text", placeholder: "Any text", text: "", send: (link, text) => link.send(text) },
      {
        title: "Binary",
        placeholder: "Bytes in hex, such as 01 ff",
        text: "",
        send: (link, text) => link.send(fromHex(text)),
      },
    ];
  }

  #draftOf(
    kind: MethodKind,
    { name, input }: { name: string; input: Value | undefined },
    gives: Draft["signature"],
  ): Draft {
    return {
      title: `${kind[0].toUpperCase()}${kind.slice(1)} ${name}`,
      placeholder: input ? "The input, as JSON" : `This ${kind} takes no input`,
      signature: { Takes: input, ...gives },
      text: (input && JSON.stringify(sample(input.schema, this.#components), null, 2)) ?? "",
      send: (link, text) => link.request(kind, name, text),
    };
  }

  #showDraft(): void {
    const { text, placeholder, signature = {} } = this.#draft;
    Object.assign(this.#editor, { value: text, placeholder });
    byId("send-error").textContent = "";
    byId("signature").replaceChildren(
      ...Object.entries(signature).map(([heading, value]) =>
        h("div", {}, h("h4", {}, heading), this.#outline(value))
      ),
    );
  }

  #outline(value: Value | undefined): HTMLElement {
    if (!value) return h("pre", {}, "nothing");
    const note = remarks(value.schema);
    const type = outline(value.schema, this.#components) + (value.required ? "" : " | nothing");
    const pieces = (note ? `${type} // ${note}` : type).split(/( \/\/ .*)/);
    return h("pre", {}, ...pieces.map((text, i) => i % 2 ? h("small", {}, text) : text));
  }
}

function fromHex(text: string): Uint8Array<ArrayBuffer> {
  const hex = text.replace(/\s/g, "");
  if (hex.length % 2 || /[^0-9a-f]/i.test(hex)) throw new Error("Write two hex digits a byte.");
  return Uint8Array.from(hex.match(/../g) ?? [], (pair) => parseInt(pair, 16));
}
