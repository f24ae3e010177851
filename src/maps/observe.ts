/** For upper layers: one way to follow a map, or a room's members in its place. */

import type { HubState } from "../rooms/hub_state.ts";
import { hubOf, Room } from "../rooms/room.ts";
import type { Observation } from "./maps.ts";
import type { MapListener, Replica } from "./replica.ts";
import { mapsOf, SharedMap } from "./shared_map.ts";

export type { MapListener, MapReplica } from "./replica.ts";

/** A room's entries are its members' `info` by id, with `null` for none. */
export function observe(source: SharedMap | Room, listener: MapListener): Observation {
  if (source instanceof SharedMap) return mapsOf(source).observe(source.name, listener);
  if (!(source instanceof Room)) {
    throw new TypeError(`Cannot watch a value of type ${typeof source}: expected a map or a room`);
  }
  const hub = hubOf(source);
  const { name } = source;
  return hub.maps.share(`room ${name}`, listener, (replica) => followPresence(hub, name, replica));
}

function followPresence(hub: HubState, room: string, replica: Replica): { stop(): void } {
  const presence = hub.presences.acquire(room);
  const observer = (id: string, info: string | undefined) => replica.apply(id, toJson(info));
  presence.observers.add(observer);
  presence.ready.then(() => {
    replica.replace(new Map(presence.present.entries().map(([id, info]) => [id, toJson(info)!])));
  }, (error) => replica.end(error));
  return {
    stop() {
      presence.observers.delete(observer);
      hub.presences.release(room);
    },
  };
}

function toJson(info: string | undefined): string | undefined {
  return info === "" ? "null" : info;
}
