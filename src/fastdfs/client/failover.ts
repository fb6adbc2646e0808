import { FastDfsError } from './errors.js';

/** Interchangeable ways to one answer: the trackers of a cluster, or the addresses of a server. */
export class Failover<Choice> {
  readonly #choices: readonly Choice[];
  #preferred = 0;

  constructor(choices: readonly Choice[]) {
    this.#choices = choices;
  }

  /** Tries each choice once, starting with the one that worked last. */
  async run<Result>(attempt: (choice: Choice) => Promise<Result>): Promise<Result> {
    const entries = [...this.#choices.entries()];
    const failures: FastDfsError[] = [];
    for (const [index, choice] of [...entries.slice(this.#preferred), ...entries.slice(0, this.#preferred)]) {
      try {
        const result = await attempt(choice);
        this.#preferred = index;
        return result;
      } catch (error) {
        if (!(error instanceof FastDfsError) || error.code === 'ABORTED') throw error;
        failures.push(error);
      }
    }
    throw summarise(failures);
  }
}

/**
 * One error for all the failures.
 * Its code is from a server's own answer if there was one, and otherwise from the first.
 */
function summarise(failures: readonly FastDfsError[]): FastDfsError {
  const decisive = failures.find(({ status }) => status !== undefined) ?? failures[0];
  if (!decisive) return new FastDfsError('CONNECT_FAILED', 'there is no server to ask');
  const { code, status, cause } = decisive;
  return new FastDfsError(code, failures.map(({ message }) => message).join('; '), { status, cause });
}
