import { CallError, connect } from "@hawser/hawser/client";
import { guestName, hueOf, randomId, STATUS } from "../common/browser.ts";

const MAX_LINES = 500;

const $ = (id) => document.getElementById(id);

// Each tab is a person of its own, and stays that person across reloads.
sessionStorage.secret ??= randomId();
sessionStorage.name ??= guestName();

const rooms = new Set(["lobby", "random", "help"]);
let client, room, me, recipient;

/** Builds an element. Strings become text nodes, so nothing that a user wrote is ever markup. */
function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function colored(node, id = "0") {
  node.classList.add("person");
  node.style.setProperty("--hue", hueOf(id));
  return node;
}

/** Adds a line in order of time: the room and the private inbox replay one after the other. */
function addLine(line, at = Infinity) {
  const log = $("log");
  const following = log.scrollHeight - log.scrollTop - log.clientHeight < 60;
  let next = null;
  for (let other = log.lastChild; other && other.at > at; other = other.previousSibling) {
    if (other.at < Infinity || other.matches(".pending")) next = other;
  }
  log.insertBefore(Object.assign(line, { at }), next);
  if (log.childElementCount > MAX_LINES) log.firstChild.remove();
  if (following) log.scrollTop = log.scrollHeight;
  return line;
}

function notice(text) {
  addLine(element("p", { className: "notice" }, text));
}

function message({ from, name, text, at, to }) {
  const time = at ? new Date(at).toLocaleTimeString([], { timeStyle: "short" }) : "sending…";
  const audience = to ? [" · only for ", element("bdi", {}, to.id === me ? "you" : to.name)] : [];
  const line = element(
    "article",
    { className: `message ${to ? "private" : ""} ${at ? "" : "pending"}` },
    element("span", { className: "avatar", ariaHidden: true }, [...name][0].toUpperCase()),
    element(
      "p",
      {},
      element("b", { dir: "auto" }, name),
      element("small", {}, time, ...audience),
    ),
    element("p", { className: "text", dir: "auto" }, text),
  );
  return addLine(colored(line, from), at);
}

function showPeople(people) {
  $("count").textContent = people.size || "";
  $("people").replaceChildren(...Array.from(people, ([id, { name }]) => {
    const button = id === me
      ? element("button", { disabled: true }, `${name} (you)`)
      : element("button", { title: "Write privately", onclick: () => writeTo({ id, name }) }, name);
    return element("li", {}, colored(button, id));
  }));
}

function showStatus(status) {
  $("status").dataset.status = status;
  $("status").textContent = STATUS[status];
}

function writeTo(person) {
  recipient = person;
  $("recipient").hidden = !person;
  $("recipient").textContent = `To ${person?.name} ✕`;
  $("text").placeholder = person ? "Private message" : `Message #${room}`;
  $("text").focus();
}

/** Opens the room that the address names, afresh. */
function enter() {
  room = new URLSearchParams(location.hash.slice(1)).get("room") || "lobby";
  rooms.add(room);
  document.title = `#${room} · Hawser chat`;
  $("room").textContent = `# ${room}`;
  $("rooms").replaceChildren(...Array.from(rooms, (name) => {
    const href = `#${new URLSearchParams({ room: name })}`;
    const ariaCurrent = name === room ? "page" : null;
    return element("li", {}, element("a", { href, ariaCurrent }, `# ${name}`));
  }));
  $("log").replaceChildren();
  writeTo(undefined);

  client?.close();
  const query = new URLSearchParams({ name: sessionStorage.name, secret: sessionStorage.secret });
  const url = `/chat/${encodeURIComponent(room)}?${query}`;
  const opened = client = connect(url, undefined, { maxDelay: 3000 });
  showStatus(client.status);
  client.onStatus(showStatus);
  client.closed.then(({ code, reason }) => {
    if (client === opened) notice(`The server closed the connection: ${reason || code}`);
  });
  client.onGap(() => {
    if (client !== opened) return;
    enter();
    notice("Some messages were missed, so the room was loaded again.");
  });
  client.on("said", (said) => {
    if (client === opened) message(said);
  });
  client.on("you", (id) => me = id);
  client.watch("people").subscribe(({ entries }) => {
    if (client === opened) showPeople(entries);
  });
}

/** A call whose outcome is unknown is made again with the same key, so it is said once. */
async function say(client, input) {
  try {
    await client.call("say", input);
  } catch (error) {
    if (!(error instanceof CallError && error.reason === "disconnected")) throw error;
    await say(client, input);
  }
}

$("compose").onsubmit = async (event) => {
  event.preventDefault();
  const text = $("text").value.trim();
  if (!text) return;
  $("text").value = "";
  const draft = message({ from: me, name: sessionStorage.name, text, to: recipient });
  draft.scrollIntoView();
  try {
    await say(client, { text, to: recipient?.id, key: randomId() });
    draft.remove();
  } catch (error) {
    const why = error instanceof CallError ? "no answer from the server" : error.message;
    draft.classList.replace("pending", "failed");
    draft.querySelector("small").textContent = error.outcome === "unknown"
      ? `may not have been sent: ${why}`
      : `not sent: ${why}`;
  }
};

$("new-room").onsubmit = (event) => {
  event.preventDefault();
  const room = event.target.room.value.trim();
  if (room) location.hash = new URLSearchParams({ room });
  event.target.reset();
};

$("name").value = sessionStorage.name;
$("name").onchange = () => {
  $("name").value = sessionStorage.name = $("name").value.trim() || sessionStorage.name;
  enter();
};

$("recipient").onclick = () => writeTo(undefined);
$("text").onkeydown = ({ key }) => {
  if (key === "Escape") writeTo(undefined);
};
addEventListener("hashchange", enter);
enter();
