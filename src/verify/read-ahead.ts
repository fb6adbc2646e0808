// O_DIRECT turns off the kernel's read-ahead, and the disk would then rest during every CRC. This thread takes its place.
import fs from 'node:fs';
import { Worker, workerData } from 'node:worker_threads';

/** All of it is shared between the two threads. */
interface Shared {
  readonly memory: SharedArrayBuffer;
  readonly state: Int32Array;
  /** The arguments of a read. Its result then replaces the first. */
  readonly call: Float64Array;
}

const [STARTING, IDLE, READING] = [0, 1, 2];

/** Makes one read at a time in the background, for a thread that never returns to its event loop. */
export class ReadAhead {
  readonly #shared: Shared;
  #position: number | undefined;

  constructor(memory: SharedArrayBuffer) {
    const [state, call] = [
      new Int32Array(new SharedArrayBuffer(4)),
      new Float64Array(new SharedArrayBuffer(32)),
    ];
    this.#shared = { memory, state, call };
    new Worker(new URL(import.meta.url), { workerData: { readAhead: this.#shared } }).unref();
  }

  /** Does nothing until the thread has started. `into` is part of the memory. Call `finish` before `fd` is closed. */
  start(fd: number, into: Buffer, position: number): void {
    const { state, call } = this.#shared;
    if (Atomics.load(state, 0) === STARTING) return;
    call.set([fd, into.byteOffset, into.length, position]);
    this.#position = position;
    Atomics.store(state, 0, READING);
    Atomics.notify(state, 0);
  }

  /** Waits for the read, if one was started. `count` is 0 if it failed. */
  finish(): { position: number; count: number } | undefined {
    const position = this.#position;
    if (position === undefined) return undefined;
    this.#position = undefined;
    waitWhile(this.#shared.state, READING);
    return { position, count: this.#shared.call[0]! };
  }
}

/** Blocks the thread for as long as a shared number has this value. */
export function waitWhile(shared: Int32Array, value: number): void {
  while (Atomics.load(shared, 0) === value) Atomics.wait(shared, 0, value);
}

function serve({ memory, state, call }: Shared): never {
  const buffer = Buffer.from(memory);
  for (;;) {
    Atomics.store(state, 0, IDLE);
    Atomics.notify(state, 0);
    waitWhile(state, IDLE);
    const [fd = -1, offset = 0, length = 0, position = 0] = call;
    try {
      call[0] = fs.readSync(fd, buffer, offset, length, position);
    } catch {
      call[0] = 0; // The caller reads again, and so meets the error itself.
    }
  }
}

const { readAhead } = (workerData ?? {}) as { readAhead?: Shared };
if (readAhead) serve(readAhead);
