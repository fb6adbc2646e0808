import { Readable } from 'node:stream';
import { Refusal } from '../refusal.js';
import type { RequestBody } from '../request.js';

/** How far the socket is read ahead of the consumer. */
const AHEAD_BYTES = 256 * 1024;
/** A client that sends a byte at a time would otherwise cost an object for each. */
const AHEAD_CHUNKS = 256;

interface BodyListener {
  opened(): void;
  /** The consumer has taken all that was read ahead. */
  emptied(): void;
}

/** Holds a request's body between the parser and the handler. */
export class IncomingBody implements RequestBody {
  #chunks: Buffer[] = [];
  #bytes = 0;
  #outcome: 'complete' | Refusal | undefined;
  #stream: Readable | undefined;
  #isWanted = false;

  constructor(
    readonly length: number | undefined,
    private readonly listener: BodyListener,
  ) {}

  get isOpen(): boolean {
    return this.#stream !== undefined;
  }

  get isFull(): boolean {
    return this.#bytes >= AHEAD_BYTES || this.#chunks.length >= AHEAD_CHUNKS;
  }

  open(): Readable {
    if (this.#stream) throw new Error('the request body has been opened already');
    // The stream itself buffers nothing, since a failing stream drops what it holds.
    this.#stream = new Readable({
      highWaterMark: 0,
      read: () => {
        this.#isWanted = true;
        this.#deliver();
      },
    }).on('error', () => {});
    if (!this.#outcome) this.listener.opened();
    return this.#stream;
  }

  add(chunk: Buffer): void {
    if (this.#outcome) return;
    this.#chunks.push(chunk);
    this.#bytes += chunk.length;
    this.#deliver();
  }

  /** The consumer gets the outcome after the bytes that came before it. */
  end(outcome: 'complete' | Refusal): void {
    this.#outcome ??= outcome;
    this.#deliver();
  }

  /** The request has its answer, so whatever is unread is dropped. */
  discard(): void {
    if (this.#outcome === 'complete' && this.#chunks.length === 0) return;
    this.#chunks = [];
    this.#bytes = 0;
    this.#outcome = new Refusal('client_gone', 'the request was answered before its body was read');
    this.#deliver();
  }

  #deliver(): void {
    const stream = this.#stream;
    if (!stream || !this.#isWanted) return;
    const chunk = this.#chunks.shift();
    if (!chunk && !this.#outcome) return;
    this.#isWanted = false;
    if (chunk) {
      this.#bytes -= chunk.length;
      if (this.#chunks.length === 0 && !this.#outcome) this.listener.emptied();
      stream.push(chunk);
    } else if (this.#outcome === 'complete') {
      stream.push(null);
    } else {
      stream.destroy(this.#outcome);
    }
  }
}
