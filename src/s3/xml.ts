// S3's answers are flat and have a few known fields, which is too little to need a parser.
import type { Readable } from 'node:stream';

const MAX_BYTES = 64 * 1024;
const ENTITIES: Readonly<Record<string, string>> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

/** The start of a body. It fails if that takes over `limitMs`. */
export async function readXml(body: Readable, limitMs: number): Promise<string> {
  const timer = setTimeout(() => {
    body.destroy(Object.assign(new Error(`the answer took over ${limitMs} ms`), { code: 'ETIMEDOUT' }));
  }, limitMs);
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of body as AsyncIterable<Buffer>) {
      chunks.push(chunk);
      if ((length += chunk.length) >= MAX_BYTES) break;
    }
  } finally {
    clearTimeout(timer);
  }
  return Buffer.concat(chunks).toString('utf8', 0, MAX_BYTES);
}

/** The text of the first element of this name. */
export function fieldOf(xml: string, name: string): string | undefined {
  return new RegExp(`<${name}>([^<]*)</${name}>`)
    .exec(xml)?.[1]
    ?.replace(
      /&(?:(amp|lt|gt|quot|apos)|#(\d{1,5}|x[\da-fA-F]{1,4}));/g,
      (_, entity?: string, code?: string) =>
        entity ? ENTITIES[entity]! : String.fromCharCode(Number(`0${code}`)),
    );
}

export function escapeXml(text: string): string {
  return text.replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
}
