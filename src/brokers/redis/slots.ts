/** How a Cluster divides names among its slots, and how it sends a client elsewhere. */

import { codeOf } from "./client.ts";

export const SLOTS = 16384;

/** Whether a key or a channel is among those that an event concerns. */
export type Affected = (name: string) => boolean;

export const EVERYTHING: Affected = () => true;

/** The part of a name that decides its slot. */
export function hashTag(name: string): string {
  const start = name.indexOf("{") + 1;
  const end = start && name.indexOf("}", start);
  return end > start ? name.slice(start, end) : name;
}

/** CRC-16/XMODEM of the hash tag. Our names are ASCII. */
export function slotOf(name: string): number {
  const tag = hashTag(name);
  let crc = 0;
  for (let i = 0; i < tag.length; i++) {
    crc ^= tag.charCodeAt(i) << 8;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % SLOTS;
}

/** Whether a reply says that the command did not run, and may run elsewhere or soon. */
export function isRedirect(reply: unknown): reply is Error {
  const code = codeOf(reply);
  return code === "MOVED" || code === "ASK" || code === "TRYAGAIN" || code === "CLUSTERDOWN";
}

/** Waits before a command that has been redirected `count` times is sent again. */
export async function backOff(count: number): Promise<void> {
  if (count > 2) await new Promise((resolve) => setTimeout(resolve, Math.min(2 ** count, 50)));
}
