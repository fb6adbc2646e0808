import type { Logger } from '../../observe/log.js';

/** Logs a problem when it begins, changes or ends, and not each time that it is seen. */
export class ProblemLog {
  readonly #last = new Map<string, string | undefined>();

  /** Nothing is logged once `stopped` has aborted, since closing the monitor makes its checks fail. */
  constructor(
    private readonly log: Logger,
    private readonly stopped: AbortSignal,
  ) {}

  report(subject: string, problem: string | undefined, level: 'warn' | 'error' = 'warn'): void {
    if (this.stopped.aborted || problem === this.#last.get(subject)) return;
    this.#last.set(subject, problem);
    if (problem) this.log[level]({ reason: 'degraded' }, `${subject} ${problem}`);
    else this.log.info({ reason: 'recovered' }, `${subject} is in order again`);
  }
}
