// A front end's code, which Node's tools compile and run with nothing but @hawser/client.
import { CallError, connect, contract, ReconnectingSocket, type Schema } from "@hawser/client";

const number: Schema<number> = { "~standard": { validate: (value) => ({ value: Number(value) }) } };

const api = contract({
  calls: { double: { input: number, output: number } },
  events: { hello: number },
});

export async function run(url: string): Promise<string> {
  const client = connect(url, api);
  const greeting = await new Promise<number>((resolve) => client.on("hello", resolve));
  const doubled = await client.call("double", greeting);
  client.close();
  // @ts-expect-error: the input is a number
  const late = await client.call("double", "1").catch((error: unknown) => error);
  return `${doubled.toFixed(1)} ${late instanceof CallError} ${ReconnectingSocket.name}`;
}
