// What a workload asks of a server on Node or Bun, through the environment.

import { readFileSync } from "node:fs";
import { env } from "node:process";

const folder = env.BENCH_CERTIFICATE;

export const tls = folder
  ? { cert: readFileSync(`${folder}/cert.pem`), key: readFileSync(`${folder}/key.pem`) }
  : undefined;
export const compression = Boolean(env.BENCH_COMPRESSION);
