import type { CallEntry, RouteEntry, Value } from "../catalog.ts";
import { byId, h } from "./dom.ts";
import { type Components, outline, remarks, sample } from "./shapes.ts";
import type { ConsoleSocket } from "./socket.ts";

/** Something that can be sent, with what has been typed for it. */
interface Draft {
  readonly title: string;
  readonly placeholder: string;
  readonly call?: CallEntry;
  text: string;
  send(link: ConsoleSocket, text: string): void;
}

/** The form that sends calls, text and bytes, and the outlines under it. */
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
    const calls = (route.channel?.calls ?? []).map((call): Draft => ({
      title: `Call ${call.name}`,
      placeholder: call.input ? "The input, as JSON" : "This call takes no input",
      call,
      text: (call.input && JSON.stringify(sample(call.input.schema, this.#components), null, 2)) ??
        "",
      send: (link, text) => link.call(call.name, text),
    }));
    return [
      ...calls,
      { title: "Text", placeholder: "Any text", text: "", send: (link, text) => link.send(text) },
      {
        title: "Binary",
        placeholder: "Bytes in hex, such as 01 ff",
        text: "",
        send: (link, text) => link.send(fromHex(text)),
      },
    ];
  }

  #showDraft(): void {
    const { text, placeholder, call } = this.#draft;
    Object.assign(this.#editor, { value: text, placeholder });
    byId("send-error").textContent = "";
    byId("signature").replaceChildren(
      ...call
        ? [
          h("div", {}, h("h4", {}, "Takes"), this.#outline(call.input)),
          h("div", {}, h("h4", {}, "Returns"), this.#outline(call.output)),
        ]
        : [],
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
