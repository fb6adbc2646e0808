import { setTimeout as sleep } from 'node:timers/promises';
import { ExplainedRefusal } from '../../http/refusal.js';
import { parse, type Batch, type State } from './state.js';

const MAX_ATTEMPTS = 60;
const MAX_PAUSE_MS = 200;

/** Reads and writes JSON values. The writes happen together, and only if nothing that was read has changed. */
export class Transaction implements Batch {
  readonly expect = new Map<string, string | undefined>();
  readonly write = new Map<string, string | undefined>();
  readonly counts = new Map<string, { by: number; max?: number }>();
  readonly now: number;

  constructor(private readonly state: State) {
    this.now = state.now();
  }

  async get<T>(key: string): Promise<T | undefined> {
    if (this.write.has(key)) return parse<T>(this.write.get(key));
    if (!this.expect.has(key)) this.expect.set(key, await this.state.get(key));
    return parse<T>(this.expect.get(key));
  }

  set<T>(key: string, value: T): void {
    this.write.set(key, JSON.stringify(value));
  }

  delete(key: string): void {
    this.write.set(key, undefined);
  }

  add(key: string, by: number, max?: number): void {
    this.counts.set(key, { by: by + (this.counts.get(key)?.by ?? 0), max });
  }
}

export class OverMax extends Error {}

/**
 * Runs `body` again until it meets no other writer, so it must change nothing but its transaction.
 * @throws OverMax if a counter would pass its `max`.
 */
export async function transact<T>(state: State, body: (tx: Transaction) => T | Promise<T>): Promise<T> {
  for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
    const tx = new Transaction(state);
    const result = await body(tx);
    const outcome = tx.write.size > 0 || tx.counts.size > 0 ? await state.commit(tx) : 'committed';
    if (outcome === 'committed') return result;
    if (outcome === 'over-max') throw new OverMax();
    await sleep(Math.random() * Math.min(2 ** attempt, MAX_PAUSE_MS));
  }
  throw new ExplainedRefusal('overloaded', 'too many requests are changing the same upload or file at once');
}
