import { parsePattern, type Segment } from "./path_pattern.ts";

interface Leaf<T> {
  readonly route: T;
  readonly pattern: string;
  readonly segments: readonly Segment[];
}

class TreeNode<T> {
  texts: Map<string, TreeNode<T>> | undefined;
  one: TreeNode<T> | undefined;
  rest: TreeNode<T> | undefined;
  /** The routes whose patterns end here. They differ at most in their parameters' names. */
  readonly leaves: Leaf<T>[] = [];
}

export interface Match<T> {
  readonly route: T;
  readonly params: Record<string, string>;
}

/** Finds a route in a time that does not depend on how many there are. The most specific wins. */
export class RouteTree<T> {
  readonly #root = new TreeNode<T>();

  /** `clashes` says whether a route that has the same paths rules this one out. */
  add(pattern: string, route: T, clashes: (other: T) => boolean = () => true): void {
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
    const taken = node.leaves.find((leaf) => clashes(leaf.route));
    if (taken) {
      throw new TypeError(`Cannot add route "${pattern}": "${taken.pattern}" has those paths`);
    }
    node.leaves.push({ route, pattern, segments });
  }

  /** `parts` are the decoded segments of a path. */
  match(parts: readonly string[]): Match<T> | undefined {
    const node = find(this.#root, parts, 0, hasLeaves);
    return node && toMatch(node.leaves[0], parts);
  }

  /** Every match, in groups that have the same paths, from the most specific group on. */
  matchAll(parts: readonly string[]): Match<T>[][] {
    const groups: Match<T>[][] = [];
    find(this.#root, parts, 0, (node) => {
      if (hasLeaves(node)) groups.push(node.leaves.map((leaf) => toMatch(leaf, parts)));
      return false;
    });
    return groups;
  }
}

function hasLeaves(node: TreeNode<unknown>): boolean {
  return node.leaves.length > 0;
}

function toMatch<T>({ route, segments }: Leaf<T>, parts: readonly string[]): Match<T> {
  const params: Record<string, string> = {};
  segments.forEach((segment, i) => {
    if (segment.kind === "one") params[segment.name] = parts[i];
    if (segment.kind === "rest") params[segment.name] = parts.slice(i).join("/");
  });
  return { route, params };
}

/** Tries each node that `parts` lead to, from the most specific, until one is `wanted`. */
function find<T>(
  node: TreeNode<T> | undefined,
  parts: readonly string[],
  i: number,
  wanted: (node: TreeNode<T>) => boolean,
): TreeNode<T> | undefined {
  if (!node) return undefined;
  const found = i === parts.length
    ? (wanted(node) ? node : undefined)
    : find(node.texts?.get(parts[i]), parts, i + 1, wanted) ??
      (parts[i] === "" ? undefined : find(node.one, parts, i + 1, wanted));
  return found ?? (node.rest && wanted(node.rest) ? node.rest : undefined);
}
