// A streaming reader of multipart/form-data. It uses busboy's splitter alone, because the layer
// above that decodes every name as UTF-8, and so destroys those in GBK.
import { once } from 'node:events';
import { Dicer } from '@fastify/busboy';
import { parse } from 'content-disposition';
import { badRequest, ExplainedRefusal } from '../../http/refusal.js';
import type { Request } from '../../http/request.js';
import { decodeText } from '../../http/target.js';
import { bytesOf, mediaTypeOf } from './body.js';
import { parseDisposition, type Disposition } from './disposition.js';

export interface FieldPart {
  readonly kind: 'field';
  readonly name: string;
  readonly value: string;
}

export interface FilePart {
  readonly kind: 'file';
  readonly name: string;
  /** As sent, which may be empty or with a folder. */
  readonly filename: string;
  /** Valid until the next part is asked for. It fails if the form is cut short. The receiver may keep each chunk. */
  readonly bytes: AsyncIterable<Buffer>;
}

const MAX_PARTS = 5000;
/** For all that is not the bytes of a file: fields, headers and boundaries. */
export const MAX_OTHER_BYTES = 4 * 1024 * 1024;

export function isMultipart(request: Request): boolean {
  return mediaTypeOf(request) === 'multipart/form-data';
}

/** The parts in the order sent. The body is read no faster than they are. */
export async function* readParts(request: Request): AsyncGenerator<FieldPart | FilePart, void> {
  const pieces = piecesOf(request);
  let piece: Piece | void = undefined;
  /** Undefined at the end of the part, when `piece` is the next one's head. */
  const nextChunk = async (): Promise<Buffer | undefined> => {
    piece = (await pieces.next()).value;
    return Buffer.isBuffer(piece) ? piece : undefined;
  };

  await nextChunk();
  for (let head; (head = piece as Head | undefined);) {
    let hasEnded = false;
    const bytes = async function* (): AsyncGenerator<Buffer> {
      for (let chunk; !hasEnded && (chunk = await nextChunk());) yield chunk;
      hasEnded = true;
    };
    const { name = '', filename = '' } = head;
    if (head.isFile) yield { kind: 'file', name, filename, bytes: bytes() };
    const chunks: Buffer[] = [];
    for await (const chunk of bytes()) if (!head.isFile) chunks.push(chunk);
    if (!head.isFile) yield { kind: 'field', name, value: decodeText(Buffer.concat(chunks)) };
  }
}

type Head = Disposition & { readonly isFile: boolean };
type Piece = Head | Buffer;

/** Each part's head, and then its bytes. */
async function* piecesOf(request: Request): AsyncGenerator<Piece, void> {
  const boundary = boundaryOf(request);
  const dicer = new Dicer({ boundary });
  const pieces: Piece[] = [];
  let [parts, otherBytes] = [0, 0];
  let isMalformed = false;
  dicer.on('part', (stream) => {
    let head: Head | undefined;
    parts++;
    stream
      .on('error', () => {})
      .on('header', (headers) => {
        if ((head = headOf(headers))) pieces.push(head);
      });
    // Bytes are taken as they are split off, and not from the stream later: those that looked
    // like the start of a boundary come in a buffer that the splitter is about to overwrite.
    const end = stream.push.bind(stream, null);
    stream.resume().push = (bytes: Buffer | null): boolean => {
      isMalformed ||= !head;
      if (!bytes) return end();
      if (head?.isFile) otherBytes -= bytes.length;
      if (bytes.length > 0)
        pieces.push(bytes.length <= `\r\n--${boundary}`.length ? Buffer.from(bytes) : bytes);
      return true;
    };
  });
  const isWhole = once(dicer, 'finish').then(
    () => true,
    () => false,
  );

  for await (const chunk of bytesOf(request)) {
    otherBytes += chunk.length;
    if (dicer.writable) dicer.write(chunk);
    if (isMalformed) throw badRequest('a part lacks Content-Disposition, is encoded, or holds the boundary');
    if (parts > MAX_PARTS) throw new ExplainedRefusal('too_large', `the form has over ${MAX_PARTS} parts`);
    if (otherBytes > MAX_OTHER_BYTES)
      throw new ExplainedRefusal('too_large', `the form has over ${MAX_OTHER_BYTES} bytes besides its files`);
    yield* pieces.splice(0);
  }
  if (dicer.writable) dicer.end();
  if (!(await isWhole)) throw badRequest('the form ends before its last boundary');
}

function boundaryOf({ headers }: Request): string {
  // Content-Type has the same grammar as Content-Disposition.
  const { boundary } = parse(headers['content-type'] ?? '').parameters;
  if (boundary && /^[ -~]{1,200}$/.test(boundary)) return boundary;
  throw new ExplainedRefusal(
    'bad_request',
    'Content-Type has no usable boundary; when sending a FormData, leave that header to the browser',
  );
}

/** Undefined for a part that would be lost, or stored as other bytes than were meant (RFC 7578 §4.2 and §4.7). */
function headOf(headers: object): Head | undefined {
  const first = (name: string): string => (headers as Record<string, string[]>)[name]?.[0] ?? '';
  if (!first('content-disposition') || /base64|quoted/i.test(first('content-transfer-encoding')))
    return undefined;
  const names = parseDisposition(first('content-disposition'));
  return {
    ...names,
    isFile: names.filename !== undefined || first('content-type') === 'application/octet-stream',
  };
}
