/** `server.ts` on a Deno that does not show its internal operations. */

if (!Reflect.deleteProperty(Deno, "internal")) throw new Error("Cannot hide Deno.internal");
await import("./server.ts");
