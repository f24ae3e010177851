/** Certificates and keys as options. A value is never shown: it may be a private key. */

const BLOCK = /-----BEGIN ([A-Z0-9 ]+)-----([^]*?)-----END \1-----/g;

const LABELS = {
  "certificate": /CERTIFICATE$/,
  "private key": /PRIVATE KEY$/,
};

/**
 * Checks the text of a PEM file, and returns it without what editors add and TLS libraries refuse:
 * byte-order marks, indentation, empty lines and other line ends.
 */
export function checkPem(option: string, value: unknown, kind: keyof typeof LABELS): string {
  const refuse = (why: string) => new TypeError(`Cannot use option "${option}": ${why}`);
  if (typeof value !== "string") throw refuse("expected PEM text");
  // `trim` takes a byte-order mark too, also one that joining files has left in the middle.
  const text = value.split(/[\r\n]/).map((line) => line.trim()).filter(Boolean).join("\n");
  const blocks = [...text.matchAll(BLOCK)];
  const wanted = blocks.filter(([, label]) => LABELS[kind].test(label));
  if (wanted.length === 0) {
    const other = kind === "certificate" ? "private key" : "certificate";
    const swapped = blocks.some(([, label]) => LABELS[other].test(label));
    throw refuse(swapped ? `it holds a ${other}, not a ${kind}` : whyNone(text, kind));
  }
  if (text.split("-----BEGIN ").length - 1 > blocks.length) throw refuse(CUT_SHORT);
  for (const [, label, body] of wanted) {
    if (/\\[rn]/.test(body)) {
      throw refuse(
        'it has a literal \\n in place of each line break: use .replaceAll("\\\\n", "\\n")',
      );
    }
    if (!body.includes("\n")) throw refuse("its line breaks have been lost");
    if (label.startsWith("ENCRYPTED") || body.includes("Proc-Type: 4,ENCRYPTED")) {
      throw refuse("the key is encrypted: remove its passphrase with `openssl pkey`");
    }
  }
  return blocks.map(([block]) => `${block}\n`).join("");
}

const CUT_SHORT = "it is cut short: a -----BEGIN line has no -----END line";

function whyNone(text: string, kind: string): string {
  if (text === "") return "it is empty";
  if (text.includes("-\0-\0-\0")) return "it was saved as UTF-16: save the file as UTF-8";
  if (text.includes("-----BEGIN ") && !text.includes("-----END ")) return CUT_SHORT;
  // This is "-----BEGIN" in base64.
  if (text.startsWith("LS0tLS1CRUdJ")) return "it is PEM in base64: decode it with atob()";
  if (/^[^\n\0]{1,1024}$/.test(text) && !text.includes("-----") && !/^M[\w+/=]{60,}$/.test(text)) {
    return "it looks like a file's path: pass the file's text, from Deno.readTextFile(path)";
  }
  return `it holds no ${kind} in PEM, the format that starts with -----BEGIN`;
}
