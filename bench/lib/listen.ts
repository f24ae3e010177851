/** How a server on Deno listens. A workload asks for TLS through the environment. */

const folder = Deno.env.get("BENCH_CERTIFICATE");

export const address = {
  hostname: "127.0.0.1",
  port: 0,
  ...folder && {
    cert: Deno.readTextFileSync(`${folder}/cert.pem`),
    key: Deno.readTextFileSync(`${folder}/key.pem`),
  },
};

/** The options of `Deno.serve`. */
export const listen = { ...address, onListen: ({ port }: Deno.NetAddr) => console.log(port) };
