const LF = 0x0a;
const CR = 0x0d;

/**
 * Cuts a connection's input so that no piece runs past the end of a request. It does not parse:
 * a head and a chunked body both end at a blank line, and any other body has a stated length.
 */
export class RequestFeeder {
  #pending: Buffer = Buffer.alloc(0);
  #isBorrowed = false;
  #phase: 'between' | 'request-line' | 'rest' = 'between';
  #bodyBytesLeft = 0;
  /** The bytes given out since `expectHead`, including blank lines before the request line. */
  taken = 0;

  get isEmpty(): boolean {
    return this.#pending.length === 0;
  }

  /** The caller must not change `bytes` until it has called `keepRest`, which copies whatever is still unread. */
  add(bytes: Buffer): void {
    this.#isBorrowed = this.isEmpty;
    this.#pending = this.#isBorrowed ? bytes : Buffer.concat([this.#pending, bytes]);
  }

  keepRest(): void {
    if (this.#isBorrowed) this.#pending = Buffer.from(this.#pending);
    this.#isBorrowed = false;
  }

  /** What remains of a body with a `Content-Length`. */
  get bodyBytesLeft(): number {
    return this.#bodyBytesLeft;
  }

  get hasRequestLine(): boolean {
    return this.#phase !== 'between';
  }

  expectHead(): void {
    this.#phase = 'between';
    this.taken = 0;
  }

  expectBody(contentLength: number): void {
    this.#bodyBytesLeft = contentLength;
  }

  /** The next piece for the parser. `maxBytes` limits a piece of a head, and not one of a body with a stated length. */
  next(maxBytes: number): Buffer | undefined {
    if (this.isEmpty) return undefined;
    if (this.#bodyBytesLeft > 0) {
      const piece = this.#take(this.#bodyBytesLeft);
      this.#bodyBytesLeft -= piece.length;
      return piece;
    }
    if (this.#phase === 'rest') return this.#take(Math.min(this.#throughBlankLine(), maxBytes));

    const piece = this.#take(Math.min(this.#pending.indexOf(LF) + 1 || Infinity, maxBytes));
    // Blank lines may come before a request line (RFC 9112 §2.2).
    if (piece.some((byte) => byte !== CR && byte !== LF)) this.#phase = 'request-line';
    if (this.#phase === 'request-line' && piece.at(-1) === LF) this.#phase = 'rest';
    return escapeHighBytes(piece);
  }

  #throughBlankLine(): number {
    // The blank line may have begun in the piece before.
    if (this.#pending[0] === LF) return 1;
    if (this.#pending[0] === CR && this.#pending[1] === LF) return 2;
    const at = this.#pending.indexOf('\n\r\n');
    return at < 0 ? Infinity : at + 3;
  }

  #take(length: number): Buffer {
    const piece = this.#pending.subarray(0, length);
    this.#pending = this.#pending.subarray(piece.length);
    this.taken += piece.length;
    return piece;
  }
}

/** curl and Java send `?filename=年报.pdf` unescaped. nginx serves that, and node:http would refuse it. */
function escapeHighBytes(line: Buffer): Buffer {
  if (line.every((byte) => byte < 0x80)) return line;
  const escaped = line
    .toString('latin1')
    .replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
  return Buffer.from(escaped, 'latin1');
}
