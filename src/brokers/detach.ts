/** A copy. In V8, text that was cut from a longer text keeps all of that alive. */
export function detach(text: string): string {
  return ` ${text}`.slice(1);
}
