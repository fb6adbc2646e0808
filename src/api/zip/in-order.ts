import { setImmediate as nextTurn } from 'node:timers/promises';

const ITEMS_PER_TURN = 256;

/** Yields to the event loop now and then. Work that never waits, such as reading from the cache, would block it. */
export async function* paced<Item>(items: readonly Item[]): AsyncIterable<Item> {
  for (const [index, item] of items.entries()) {
    if (index % ITEMS_PER_TURN === ITEMS_PER_TURN - 1) await nextTurn();
    yield item;
  }
}

/** Gives the result of `task` for each item, in order, with up to `width` of them under way. */
export async function* inOrder<Item, Result>(
  items: readonly Item[],
  width: number,
  task: (item: Item) => Promise<Result>,
): AsyncIterable<Result> {
  const started: Promise<Result>[] = [];
  for await (const item of paced(items)) {
    const result = task(item);
    // A failure is thrown when this result is awaited.
    result.catch(() => {});
    started.push(result);
    if (started.length === width) yield await started.shift()!;
  }
  for (const result of started) yield await result;
}
