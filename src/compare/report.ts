import { hasToken, redactedLink } from './link.js';
import type { LoggedGet } from './log-line.js';
import type { Outcome } from './replay.js';

/** Counts the outcomes of a run, and puts them into words. */
export class Report {
  readonly #counts = { same: 0, deliberate: 0, different: 0, failed: 0 };
  readonly #reasons = new Map<string, number>();
  #served = 0;
  #signedAndRefused = 0;

  constructor(
    private readonly total: number,
    private readonly options: { readonly listsDeliberate: boolean; readonly canSign: boolean },
  ) {}

  /** Agreement on errors alone proves nothing: two wrong URLs would give that too. */
  get isSuccess(): boolean {
    const { same, deliberate } = this.#counts;
    return same + deliberate === this.total && this.#served > 0;
  }

  /** Gives the lines to print for this link now, if any. */
  add({ target, referer }: LoggedGet, outcome: Outcome): string[] {
    const listed = (word: string, details: readonly string[]): string[] => [
      `${word} ${redactedLink(target)}`,
      ...details.map((detail) => `  ${detail.replace(/[\p{Cc}\p{Cf}]/gu, '?')}`),
    ];
    if (outcome.kind === 'failed') {
      this.#counts.failed++;
      return listed('FAILED', [`old: ${outcome.old}`, `new: ${outcome.fresh}`]);
    }
    if (outcome.kind === 'different') {
      this.#counts.different++;
      const { differences } = outcome;
      const details = differences.map(
        ({ aspect, old, fresh }) => `${aspect}: ${old || 'none'} -> ${fresh || 'none'}`,
      );
      const host =
        referer && differences[0]!.aspect === 'status' && /\/\/(?:[^/]*@)?([^/?#]*)/.exec(referer)![1];
      return listed(
        'DIFFERS',
        host ? [...details, `asked with a referer at ${redactedLink(host)}`] : details,
      );
    }

    const { isServed, reasons } = outcome;
    if (isServed) this.#served++;
    else if (hasToken(target)) this.#signedAndRefused++;
    this.#counts[reasons.length === 0 ? 'same' : 'deliberate']++;
    for (const reason of new Set(reasons)) this.#reasons.set(reason, (this.#reasons.get(reason) ?? 0) + 1);
    return reasons.length > 0 && this.options.listsDeliberate ? listed('deliberate', reasons) : [];
  }

  summary(): string[] {
    const { same, deliberate, different, failed } = this.#counts;
    const left = this.total - same - deliberate - different - failed;
    const row = (count: number, words: string): string => `${String(count).padStart(8)}  ${words}`;
    return [
      row(same, 'the same'),
      row(deliberate, 'different on purpose'),
      ...Array.from(this.#reasons, ([reason, count]) => `${' '.repeat(12)}${count}: ${reason}`),
      row(different, 'different'),
      row(failed, 'failed'),
      ...(left > 0 ? [row(left, 'not asked for, because a server had stopped answering')] : []),
      ...this.#adviceOnTokens(),
      this.#conclusion(),
    ];
  }

  #adviceOnTokens(): string[] {
    if (this.#signedAndRefused === 0 || this.options.canSign) return [];
    return [
      `Neither server gave the file for ${this.#signedAndRefused} of the signed links. ` +
        'Give -c with the file that has the secret, to sign expired ones afresh.',
    ];
  }

  #conclusion(): string {
    if (this.isSuccess) return `No link differs, and both servers sent the same bytes for ${this.#served}.`;
    if (this.#counts.different > 0) return 'The servers differ.';
    if (this.#counts.failed > 0) return 'Not every link could be compared.';
    return 'Nothing is proved, because no link got a file from both servers. Check the two URLs and the log.';
  }
}
