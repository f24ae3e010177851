/** What the pages' scripts have in common. */

import type { Status } from "@hawser/hawser/client";

export const STATUS: Record<Status, string> = {
  connecting: "Connecting…",
  open: "Connected",
  reconnecting: "Reconnecting…",
  closed: "Disconnected",
};

/** Unlike `crypto.randomUUID`, this works on a page that came over plain HTTP. */
export function randomId(): string {
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

export function guestName(): string {
  return `guest-${Math.floor(100 + Math.random() * 900)}`;
}

/** The `--hue` of a `.person`. */
export function hueOf(id: string): number {
  return parseInt(id.slice(0, 4), 16) % 360;
}
