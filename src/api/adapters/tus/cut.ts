/** Cuts a stream after every `atLeast` bytes, between its buffers. Each cutting is read to its end before the next. */
export async function* cut(
  stream: AsyncIterable<Buffer>,
  atLeast: number,
): AsyncIterable<AsyncIterable<Buffer>> {
  const source = stream[Symbol.asyncIterator]();
  let next = await source.next();

  async function* cutting(): AsyncIterable<Buffer> {
    for (let size = 0; !next.done; next = await source.next()) {
      size += next.value.length;
      yield next.value;
      // It ends without waiting for more, so that a client that stalls here has it stored.
      if (size >= atLeast) return;
    }
  }

  while (!next.done) {
    yield cutting();
    if (!next.done) next = await source.next();
  }
}
