// The only file that knows koffi, the prebuilt FFI through which we call the C library.

type CType = 'int' | 'long' | 'size_t' | 'str' | 'void *' | 'uintptr_t';
type Argument = number | string | ArrayBufferView | null;
type Call = (...args: Argument[]) => number;

/** Watching stops if this is garbage-collected. */
export interface Watch {
  close(): void;
}

export interface Libc {
  bind(name: string, result: CType, parameters: CType[]): Call;
  /** The call runs on one of libuv's threads. It gives a negative errno if it fails. */
  bindOnThread(name: string, result: CType, parameters: CType[]): (...args: Argument[]) => Promise<number>;
  /** Turns the -1 of the call just made into a negative errno. */
  readonly orErrno: (result: number) => number;
  /** An address, passed as `uintptr_t`, is quicker than the memory itself. The caller must keep the memory alive. */
  readonly addressOf: (memory: ArrayBufferView) => number;
  /** The address of a range in a buffer. It is remembered, so it is quick for buffers that are used again and again. */
  readonly addressIn: (buffer: Buffer, start: number, length: number) => number;
  /** Calls back on Node's event loop for as long as `fd` is readable. */
  watch(fd: number, onReadable: () => void): Watch;
}

interface Koffi {
  load(library: string): {
    func(name: string, result: CType, parameters: CType[]): Call & { async(...args: unknown[]): void };
  };
  errno(): number;
  address(memory: ArrayBufferView): bigint;
  node: { poll(fd: number, events: { readable: true }, callback: () => void): Watch };
}

/** Sets a 64-bit field of a `struct`, without making a BigInt. `index` counts such fields. */
export function setLong(struct: Uint32Array, index: number, value: number): void {
  struct[index * 2] = value;
  struct[index * 2 + 1] = value / 2 ** 32;
}

export async function loadLibc(): Promise<Libc> {
  // Not a literal, so that the build does not need the package either.
  const optionalPackage = 'koffi';
  const { default: koffi } = (await import(optionalPackage)) as { default: Koffi };
  const library = koffi.load('libc.so.6');
  const orErrno = (result: number): number => (result < 0 ? -koffi.errno() : result);
  const addresses = new WeakMap<Buffer, number>();
  function addressOf(memory: ArrayBufferView): number {
    const address = Number(koffi.address(memory));
    if (!Number.isSafeInteger(address)) throw new RangeError('this system has addresses of over 53 bits');
    return address;
  }
  return {
    bind: (name, result, parameters) => library.func(name, result, parameters),
    bindOnThread(name, result, parameters) {
      const call = library.func(name, result, parameters);
      return (...args) =>
        new Promise((resolve, reject) =>
          call.async(...args, (error: Error | null, value: number) =>
            error ? reject(error) : resolve(orErrno(value)),
          ),
        );
    },
    orErrno,
    addressOf,
    addressIn(buffer, start, length) {
      if (start < 0 || start + length > buffer.length)
        throw new RangeError('a call would run past its buffer');
      let address = addresses.get(buffer);
      if (address === undefined) addresses.set(buffer, (address = addressOf(buffer)));
      return address + start;
    },
    // koffi calls back outside Node's callback scope. There an error would be lost,
    // and node:http's parser would run promise callbacks in the middle of our code.
    // `nextTick` runs inside the scope, and still before any `setImmediate`.
    watch: (fd, onReadable) => koffi.node.poll(fd, { readable: true }, () => process.nextTick(onReadable)),
  };
}
