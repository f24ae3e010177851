/** One of several processes on the port that it is given. It answers with its id. */

import { App } from "@hawser/hawser";
import { serve } from "@hawser/hawser/ws";

const app = new App().get("/", () => Response.json(Deno.pid));
const port = Number(Deno.args[0]);
console.log(serve(app, { hostname: "127.0.0.1", port, reusePort: true }).addr.port);
