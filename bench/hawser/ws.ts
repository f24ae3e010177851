import { serve } from "@hawser/hawser/ws";
import { address } from "../lib/listen.ts";
import { app } from "./app.ts";

const server = serve(app, { ...address, compression: Boolean(Deno.env.get("BENCH_COMPRESSION")) });
console.log(server.addr.port);
