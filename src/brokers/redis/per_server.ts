/** Stands for the server that has a key or a channel. */
export type ServerOf = (name: string) => object;

/**
 * One of something for each server, found by the name of a key or a channel. A bound that a
 * Cluster's primaries shared would be filled by one that hangs.
 */
export function perServer<T>(serverOf: ServerOf, make: () => T): (name: string) => T {
  const made = new WeakMap<object, T>();
  return (name) => {
    const server = serverOf(name);
    if (!made.has(server)) made.set(server, make());
    return made.get(server)!;
  };
}
