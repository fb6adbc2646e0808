/** The configuration cannot be used. No problem quotes a secret. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
  readonly code = 'CONFIG_INVALID';
  readonly problems: string[];

  constructor(problems: string[]) {
    const count = problems.length === 1 ? 'a problem' : `${problems.length} problems`;
    super([`The configuration has ${count}:`, ...problems].join('\n  '));
    this.problems = problems;
  }
}

/** Collects what is wrong, so that one run reports everything. An origin is `file:line`, a variable or a flag. */
export class Problems {
  // Sets, because a value that several groups inherit is checked for each of them.
  readonly #errors = new Set<string>();
  readonly #warnings = new Set<string>();

  get hasErrors(): boolean {
    return this.#errors.size > 0;
  }

  get warnings(): string[] {
    return [...this.#warnings];
  }

  error(origin: string, message: string): void {
    this.#errors.add(`${origin}: ${message}`);
  }

  warn(origin: string, message: string): void {
    this.#warnings.add(`${origin}: ${message}`);
  }

  toError(): ConfigError {
    return new ConfigError([...this.#errors].sort(byLine));
  }
}

/** Values are checked as they come into use, but a reader goes down the file. Problems with no line come last. */
function byLine(a: string, b: string): number {
  const [first, second] = [a, b].map((problem) => /^(?:(?!: ).)*:\d+(?=: )/.exec(problem)?.[0]);
  if (first === undefined || second === undefined)
    return Number(first === undefined) - Number(second === undefined);
  return first.localeCompare(second, 'en', { numeric: true });
}
