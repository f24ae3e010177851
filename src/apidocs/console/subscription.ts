import type { Entries } from "../../contract/wire.ts";
import { byId, h } from "./dom.ts";
import type { Entry } from "./timeline.ts";

/** How much of a map is shown. The timeline has the rest. */
const MAX_ROWS = 50;
const MAX_ROW_LENGTH = 200;

const CANCELLED = -32001;

interface Opening {
  readonly kind: "stream" | "watch";
  readonly method: string;
  readonly id: number;
}

/** An open stream or watch, listed above the timeline with a way to cancel it. */
export class Subscription {
  readonly #opening: Opening;
  readonly #summary = h("small");
  readonly #table = h("pre");
  readonly #element: HTMLElement;
  /** The map as it stands, each value as the start of its JSON. */
  readonly #entries = new Map<string, string>();
  #items = 0;
  #loading = true;
  #drawing = false;

  constructor(opening: Opening, cancel: () => void) {
    const { kind, method, id } = this.#opening = opening;
    const title = h("span", {}, h("b", {}, `${kind} ${method}`), " ", this.#summary);
    const ariaLabel = `Cancel ${method} #${id}`;
    const button = h("button", { ariaLabel, onclick: cancel }, "Cancel");
    this.#element = h("li", {}, h("div", { className: "bar" }, title, button), this.#table);
    byId("subscriptions").append(this.#element);
    this.#draw();
  }

  /** Takes the params of `rpc.item` or `rpc.entries`, and returns their line. */
  receive(params: Partial<Entries> & { item?: unknown }): Entry {
    const { kind, method, id } = this.#opening;
    if (!this.#drawing) requestAnimationFrame(() => this.#draw());
    this.#drawing = true;
    if (kind === "stream") {
      this.#items++;
      const body = JSON.stringify(params.item);
      return { kind: "received", label: `item ${method}`, meta: `#${id}`, body };
    }
    const { entries = [], snapshot, more } = params;
    const label = `${snapshot || this.#loading ? "snapshot" : "change"} ${method}`;
    if (snapshot) this.#entries.clear();
    this.#loading = !!more;
    const changes = entries.map(([key, value, invalid]) => {
      const json = invalid ? "(breaks the contract)" : JSON.stringify(value);
      if (value === undefined) this.#entries.delete(key);
      else this.#entries.set(key, shorten(json));
      return `${JSON.stringify(key)}:${json ?? "(deleted)"}`;
    });
    return { kind: "received", label, meta: `#${id}`, body: `{${changes.join()}}` };
  }

  /** Takes it off the list, and returns the line for its answer. */
  end(error?: unknown): Entry {
    if (this.#element.contains(document.activeElement)) byId("scroller").focus();
    this.#element.remove();
    const { method } = this.#opening;
    const meta = this.#describe();
    if (!error) return { kind: "received", label: `end ${method}`, meta };
    if ((error as { code?: unknown }).code === CANCELLED) {
      return { kind: "received", label: `cancelled ${method}`, meta };
    }
    return { kind: "failed", label: `error ${method}`, meta, body: JSON.stringify(error) };
  }

  #describe(): string {
    const { kind, id } = this.#opening;
    if (kind === "watch" && this.#loading) return `#${id}`;
    const [count, noun] = kind === "stream" ? [this.#items, "item"] : [this.#entries.size, "key"];
    return `#${id} · ${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
  }

  #draw(): void {
    this.#drawing = false;
    this.#summary.textContent = this.#describe();
    const rows: (HTMLElement | string)[] = [];
    for (const [key, json] of this.#entries) {
      if (rows.length === MAX_ROWS * 2) break;
      rows.push(h("span", { className: "key" }, `${shorten(key)}: `), `${json}\n`);
    }
    const hidden = this.#entries.size - MAX_ROWS;
    if (hidden > 0) rows.push(`… and ${hidden.toLocaleString("en")} more`);
    this.#table.replaceChildren(...rows);
  }
}

function shorten(text: string): string {
  return text.length > MAX_ROW_LENGTH ? `${text.slice(0, MAX_ROW_LENGTH)}…` : text;
}
