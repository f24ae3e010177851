export type { MapOptions, SetOptions, SharedMap } from "./shared_map.ts";
export type { MapEvent } from "./watcher.ts";
