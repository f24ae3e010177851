import { parsePattern, type Segment } from "./path_pattern.ts";

class TreeNode<T> {
  texts: Map<string, TreeNode<T>> | undefined;
  one: TreeNode<T> | undefined;
  rest: TreeNode<T> | undefined;
  leaf: { value: T; pattern: string; segments: Segment[] } | undefined;
}

/** Finds a route in a time that does not depend on how many there are. The most specific wins. */
export class RouteTree<T> {
  readonly #root = new TreeNode<T>();

  add(pattern: string, value: T): void {
    const segments = parsePattern(pattern);
    let node = this.#root;
    for (const segment of segments) {
      if (segment.kind === "text") {
        const texts = node.texts ??= new Map();
        if (!texts.has(segment.text)) texts.set(segment.text, new TreeNode());
        node = texts.get(segment.text)!;
      } else {
        node = node[segment.kind] ??= new TreeNode();
      }
    }
    if (node.leaf) {
      throw new TypeError(`Cannot add route "${pattern}": "${node.leaf.pattern}" has those paths`);
    }
    node.leaf = { value, pattern, segments };
  }

  /** `parts` are the decoded segments of a path. */
  match(parts: readonly string[]): { route: T; params: Record<string, string> } | undefined {
    const leaf = find(this.#root, parts, 0);
    if (!leaf) return undefined;
    const params: Record<string, string> = {};
    leaf.segments.forEach((segment, i) => {
      if (segment.kind === "one") params[segment.name] = parts[i];
      if (segment.kind === "rest") params[segment.name] = parts.slice(i).join("/");
    });
    return { route: leaf.value, params };
  }
}

function find<T>(
  node: TreeNode<T> | undefined,
  parts: readonly string[],
  i: number,
): TreeNode<T>["leaf"] {
  if (!node) return undefined;
  if (i === parts.length) return node.leaf ?? node.rest?.leaf;
  return find(node.texts?.get(parts[i]), parts, i + 1) ??
    (parts[i] === "" ? undefined : find(node.one, parts, i + 1)) ?? node.rest?.leaf;
}
