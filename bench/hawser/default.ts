import { serve } from "@hawser/hawser";
import { address } from "../lib/listen.ts";
import { app } from "./app.ts";

const server = serve(app, address);
console.log(server.addr.port);
