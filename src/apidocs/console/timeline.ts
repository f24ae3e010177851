import { byId, h } from "./dom.ts";

/** One line of the timeline. */
export interface Entry {
  readonly kind: "sent" | "received" | "failed" | "opened" | "closed" | "note";
  readonly label: string;
  /** Stands beside the label: an id, a size, a duration. */
  readonly meta?: string;
  /** The data of a message. */
  readonly body?: string;
  /** Whether `body` is JSON, which is then spaced out for reading. */
  readonly json?: boolean;
  /** A sentence of the console's own. */
  readonly hint?: string;
  /** Shows when the line is opened. */
  readonly more?: string;
}

const MAX_LINES = 500;
/** Each key that is set apart costs an element. */
const MAX_KEYS = 40;
export const MAX_CHARACTERS = 10_000;

const SIGNS = { sent: "↑", received: "↓", failed: "↓", opened: "●", closed: "■", note: "○" };
const SPOKEN = { sent: "sent", received: "received", failed: "received" };

const CLOCK = new Intl.DateTimeFormat("en-GB", {
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  fractionalSecondDigits: 3,
});

/** The latest frames and closes. It draws once a screen refresh, so a flood cannot freeze it. */
export class Timeline {
  readonly #scroller = byId("scroller");
  readonly #list = byId("lines");
  readonly #waiting: [Date, Entry][] = [];
  #total = 0;
  /** At the last draw. The list of streams above takes from it, which is not the reader scrolling. */
  #height = 0;

  constructor() {
    new ResizeObserver(() => this.#draw()).observe(this.#scroller);
  }

  add(entry: Entry): void {
    this.#total++;
    const kept = { ...entry, body: clip(entry.body), more: clip(entry.more) };
    const length = this.#waiting.push([new Date(), kept]);
    if (length === 1) requestAnimationFrame(() => this.#draw());
    if (length > MAX_LINES) this.#waiting.shift();
  }

  clear(): void {
    this.#total = this.#waiting.length = 0;
    this.#list.replaceChildren();
    this.#draw();
  }

  #draw(): void {
    const { scrollHeight, scrollTop, clientHeight } = this.#scroller;
    const following = scrollHeight - scrollTop - Math.max(clientHeight, this.#height) < 40;
    this.#height = clientHeight;
    this.#list.append(...this.#waiting.splice(0).map(([time, entry]) => toLine(time, entry)));
    while (this.#list.childElementCount > MAX_LINES) this.#list.firstElementChild!.remove();
    byId("count").textContent = this.#total > MAX_LINES
      ? `The last ${MAX_LINES} of ${this.#total.toLocaleString("en")}`
      : "";
    if (following) this.#scroller.scrollTop = this.#scroller.scrollHeight;
  }
}

function clip(text: string | undefined): string | undefined {
  if (text === undefined || text.length <= MAX_CHARACTERS) return text;
  const left = (text.length - MAX_CHARACTERS).toLocaleString("en");
  // A slice would keep the whole of a huge message in memory.
  return structuredClone(`${text.slice(0, MAX_CHARACTERS)}… (${left} more characters)`);
}

/** JSON with a space between members and with quiet keys. The values stay as they are. */
function spaceOut(json: string): (HTMLElement | string)[] {
  const parts: (HTMLElement | string)[] = [];
  let plain = "";
  for (
    const [token, key] of json.matchAll(/("(?:[^"\\]|\\.)*"): ?|"(?:[^"\\]|\\.)*"?|, ?|[^",]+/g)
  ) {
    if (key && parts.length < MAX_KEYS * 2) {
      parts.push(plain, h("span", { className: "key" }, `${key}: `));
      plain = "";
    } else plain += token.startsWith(",") ? ", " : token;
  }
  return [...parts, plain];
}

function toLine(time: Date, { kind, label, meta, body, json, hint, more }: Entry): HTMLElement {
  const spoken = SPOKEN[kind as keyof typeof SPOKEN];
  const sign = spoken ? { role: "img", ariaLabel: spoken } : { ariaHidden: "true" };
  const parts = [
    h("time", { dateTime: time.toISOString() }, CLOCK.format(time)),
    h("span", { className: "sign", ...sign }, SIGNS[kind]),
    h("span", { className: "head" }, h("b", {}, label), " ", h("small", {}, meta)),
    !!body && h("code", {}, ...json ? spaceOut(body) : [body]),
    !!hint && h("span", { className: "hint" }, hint),
  ];
  const row = { className: "row" };
  return h(
    "li",
    { className: kind },
    more
      ? h("details", {}, h("summary", row, ...parts), h("pre", {}, more))
      : h("div", row, ...parts),
  );
}
