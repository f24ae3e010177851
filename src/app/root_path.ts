import { badOption } from "../util/options.ts";
import { decodeSegment } from "./path_pattern.ts";

/** Checks the `rootPath` option, and returns it as it stands in a URL. */
export function toRootPath(value: unknown = ""): string {
  if (typeof value === "string" && /^(\/[^/:?#\\][^/?#\\]*)*$/.test(value)) {
    // A URL would resolve dots, and so lead out of the prefix.
    const isName = (part: string) => !/^\.\.?$/.test(decodeSegment(part) ?? ".");
    if (value.split("/").every(isName)) {
      return new URL(`http://host${value}/`).pathname.slice(0, -1);
    }
  }
  throw badOption("rootPath", value, 'a path such as "/live", with no closing slash or parameter');
}
