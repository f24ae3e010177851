/** A `Headers` costs a connection over a kilobyte, so an engine may put off making it. */

/** All that the gateway's own checks need of a request's headers. Names are in lower case. */
export type HeaderReader = Pick<Headers, "get" | "has">;

export interface LazyHeaders extends HeaderReader {
  /** Returns the same object each time. */
  load(): Headers;
}

/** Where a scope keeps its headers if they are lazy. */
const LAZY_HEADERS: unique symbol = Symbol("headers");

export function loadHeaders(headers: Headers | LazyHeaders): Headers {
  return headers instanceof Headers ? headers : headers.load();
}

/** Shared by all scopes. To a spread or an assignment, it is a property like any other. */
const ACCESSOR: PropertyDescriptor = {
  enumerable: true,
  configurable: true,
  get(this: { [LAZY_HEADERS]: LazyHeaders }) {
    return this[LAZY_HEADERS].load();
  },
  set(value) {
    Object.defineProperty(this, "headers", { value, writable: true, enumerable: true });
  },
};

/** Gives a scope its `headers`. */
export function defineHeaders(
  scope: { headers: Headers; [LAZY_HEADERS]?: LazyHeaders },
  headers: Headers | LazyHeaders,
): void {
  if (headers instanceof Headers) scope.headers = headers;
  else {
    scope[LAZY_HEADERS] = headers;
    Object.defineProperty(scope, "headers", ACCESSOR);
  }
}
