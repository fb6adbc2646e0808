/** Splits a stream after every `atLeast` bytes, between its buffers. Each section is read to its end before the next. */
export async function* split(
  stream: AsyncIterable<Buffer>,
  atLeast: number,
): AsyncIterable<AsyncIterable<Buffer>> {
  const source = stream[Symbol.asyncIterator]();
  let next = await source.next();

  async function* section(): AsyncIterable<Buffer> {
    for (let size = 0; !next.done; next = await source.next()) {
      size += next.value.length;
      yield next.value;
      // It ends without waiting for more, so that a client that stalls here has it stored.
      if (size >= atLeast) return;
    }
  }

  while (!next.done) {
    yield section();
    if (!next.done) next = await source.next();
  }
}
