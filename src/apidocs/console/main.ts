/** The console's script: it joins the route list, the two forms, one socket and the timeline. */

import type { RouteEntry } from "../catalog.ts";
import type { PageData } from "../page.ts";
import { Composer } from "./composer.ts";
import { byId, h } from "./dom.ts";
import { type Field, fieldsOf } from "./fields.ts";
import { toRequest } from "./request.ts";
import { ConsoleSocket, type State } from "./socket.ts";
import { Timeline } from "./timeline.ts";

const STATE_NAMES = {
  connecting: "Connecting",
  open: "Connected",
  closing: "Closing",
  closed: "Not connected",
};

const page: PageData = JSON.parse(byId("data").textContent!);
const timeline = new Timeline();
const composer = new Composer(page.schemas);
/** Kept, so that what was typed for a route is still there after a look at another. */
const forms = new Map<RouteEntry, Field[]>();

let chosen: RouteEntry;
let live: ConsoleSocket | undefined;
let liveState: State = "closed";
let attempts = 0;

function showState(state: State): void {
  liveState = state;
  const status = byId("status");
  status.textContent = STATE_NAMES[state];
  status.className = state;
  const button = byId("connect");
  button.textContent = state === "closed" ? "Connect" : "Disconnect";
  button.className = state === "closed" ? "primary" : "";
  // Not `disabled`, which would take the focus away from someone at the keyboard.
  byId("send").ariaDisabled = String(state !== "open");
  if (state === "open") byId("send-error").textContent = "";
}

function hashFor(route: RouteEntry): string {
  return `#${route.id}`;
}

function showRoute(): void {
  const route = page.routes.find((each) => hashFor(each) === location.hash) ?? page.routes[0];
  if (route === chosen) return;
  live?.close();
  chosen = route;
  for (const link of Array.from(byId("routes").querySelectorAll("a"))) {
    link.ariaCurrent = link.hash === hashFor(route) ? "page" : null;
  }
  byId("path").textContent = route.path;
  byId("summary").textContent = route.summary ?? "";
  byId("connect-error").textContent = "";
  if (!forms.has(route)) forms.set(route, fieldsOf(route, page.schemas));
  byId("fields").replaceChildren(...forms.get(route)!.map((field) => field.element));
  composer.show(route);
}

function connect(): void {
  const form = {
    fields: forms.get(chosen)!.map((field) => field.read()),
    query: byId<HTMLInputElement>("query").value,
    protocols: byId<HTMLInputElement>("protocols").value,
  };
  const request = toRequest(chosen, form, location.origin + page.rootPath);
  live?.close();
  // A socket that has been replaced still logs its close, but no longer sets the state.
  const attempt = ++attempts;
  live = new ConsoleSocket(chosen, request, {
    log: (entry) => timeline.add(entry),
    changed: (state) => attempt === attempts && showState(state),
  });
}

/** Runs `action` when a form is submitted, and shows what it throws beside the form. */
function onSubmit(form: string, errorId: string, action: () => void): void {
  byId(form).onsubmit = (event) => {
    event.preventDefault();
    byId(errorId).textContent = "";
    try {
      action();
    } catch (error) {
      byId(errorId).textContent = (error as Error).message;
    }
  };
}

function listRoute(route: RouteEntry): HTMLElement {
  const kind = route.channel && h("small", {}, "channel");
  const summary = !!route.summary && h("span", { className: "hint" }, route.summary);
  return h("li", {}, h("a", { href: hashFor(route) }, h("code", {}, route.path), kind, summary));
}

document.title = `${page.info.title} console`;
byId("title").textContent = page.info.title;
byId("version").textContent = page.info.version;
byId("description").textContent = page.info.description ?? "";
// The query may hold the key that a guard asks for.
byId<HTMLAnchorElement>("document").search = location.search;
byId("routes").append(...page.routes.map(listRoute));

onSubmit("handshake", "connect-error", connect);
onSubmit("compose", "send-error", () => {
  if (liveState !== "open") throw new Error("Connect first.");
  composer.send(live!);
});
byId("connect").onclick = (event) => {
  // Enter in a field clicks this button too, and then means "connect with these values".
  const fromField = event.detail === 0 && document.activeElement !== event.currentTarget;
  if (liveState === "closed" || fromField) return;
  event.preventDefault();
  live!.close();
};
byId("clear").onclick = () => timeline.clear();

if (page.routes.length > 0) {
  addEventListener("hashchange", showRoute);
  showRoute();
} else {
  byId("route").replaceChildren(h("p", { className: "hint" }, "This app shows no socket routes."));
}
