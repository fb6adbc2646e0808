const lastWithHash = new Map<string, Promise<unknown>>();

/** The server knows an upload by its hash, so uploads and cancels of equal files must not overlap. */
export async function oneAtATime(md5: string, task: () => Promise<void>): Promise<void> {
  const run = (lastWithHash.get(md5) ?? Promise.resolve()).then(task, task);
  lastWithHash.set(md5, run);
  await run.finally(() => lastWithHash.get(md5) === run && lastWithHash.delete(md5));
}
