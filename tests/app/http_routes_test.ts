import assert from "node:assert/strict";
import { App, HttpEndpoint, type RequestConnection, Router } from "../../mod.ts";
import { behaviour, PLAIN_HTTP } from "../support/behaviour.ts";

function tell(conn: RequestConnection<object>): Response {
  const params = new URLSearchParams({ ...conn.pathParams });
  return new Response(`${conn.request.method} ${conn.scope.route} ${params}`.trim());
}

class Patcher extends HttpEndpoint {
  override patch(conn: RequestConnection): Response {
    return tell(conn);
  }
}

/** The body of an answer, or its status and `Allow`. */
async function summary(answer: Promise<Response>): Promise<string> {
  const response = await answer;
  const text = await response.text();
  return response.ok ? text : `${response.status} ${response.headers.get("allow") ?? ""}`.trim();
}

function ask(app: App, line: string): Promise<string> {
  const [method, path] = line.split(" ");
  return summary(app.fetch(new Request(`http://localhost${path}`, { method })));
}

behaviour("verbs share a path, and 405 lists them all", async (world) => {
  const items = new Router({ prefix: "/items" })
    .delete("/:id", tell).patch("/:id", tell).put("/:key", tell).get("/:id", tell).post("", tell);
  const app = world.app().include(items);
  const cases = {
    "GET /items/7": "GET /items/:id id=7",
    "PUT /items/7": "PUT /items/:key key=7",
    "PATCH /items/7": "PATCH /items/:id id=7",
    "DELETE /items/7": "DELETE /items/:id id=7",
    "POST /items": "POST /items",
    "POST /items/7": "405 GET, HEAD, PUT, PATCH, DELETE",
    "OPTIONS /items/7": "405 GET, HEAD, PUT, PATCH, DELETE",
    "GET /items": "405 POST",
    "POST /other": "404",
  };
  for (const [line, expected] of Object.entries(cases)) {
    const [method, path] = line.split(" ");
    assert.equal(await summary(world.answer(app, path, { ...PLAIN_HTTP, method })), expected, line);
  }
  const head = await world.answer(app, "/items/7", { ...PLAIN_HTTP, method: "HEAD" });
  assert.equal(head.status, 200);
});

Deno.test("a method that the nearest path lacks goes to the next route that has it", async () => {
  const app = new App().get("/:file*", tell).post("/login", tell).delete("/:id", tell);
  assert.equal(await ask(app, "POST /login"), "POST /login");
  assert.equal(await ask(app, "GET /login"), "GET /:file* file=login");
  assert.equal(await ask(app, "DELETE /login"), "DELETE /:id id=login");
  assert.equal(await ask(app, "PUT /login"), "405 GET, HEAD, POST, DELETE");
  assert.equal(await ask(app, "PUT /a/b"), "405 GET, HEAD");
});

Deno.test("a class is chosen by its path alone, which it can share with a verb", async () => {
  const app = new App().get("/:file*", tell).http("/users/:id", Patcher).get("/users/me", tell);
  assert.equal(await ask(app, "GET /users/7"), "405 PATCH");
  assert.equal(await ask(app, "PATCH /users/me"), "405 GET, HEAD");
  app.post("/users/:id", tell);
  assert.equal(await ask(app, "POST /users/7"), "POST /users/:id id=7");
  assert.equal(await ask(app, "PUT /users/7"), "405 POST, PATCH");
});

Deno.test("a second route for a method and a path is refused", () => {
  const app = new App().post("/:a", tell).http("/:a", Patcher);
  assert.throws(() => app.post("/:b", tell), /"\/:a" has those paths/);
  assert.throws(() => app.patch("/:a", tell), /"\/:a" has those paths/);
  assert.throws(() => app.put("/", { dep: {} } as never, tell), /"dep"/);
  assert.throws(() => app.delete("/", {} as never), /expected a handler/);
});
