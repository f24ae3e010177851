/** Drives the GraphQL example at `Deno.args[0]` with graphql-ws's own client, and prints what it saw. */

import { createClient } from "npm:graphql-ws@6.4.3/client";

const client = createClient({ url: Deno.args[0], lazy: false, retryAttempts: 0 });
const print = ({ value }: { value?: unknown }) => console.log(JSON.stringify(value));

const ticks = client.iterate({ query: "subscription { tick }" });
print(await ticks.next());
await client.iterate({ query: "{ hello" }).next().catch(([error]) => console.log(error.message));
print(await client.iterate({ query: "{ hello }" }).next());
print(await ticks.next());
await client.dispose();
