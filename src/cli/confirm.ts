import { createInterface } from 'node:readline';

/** Whether somebody can be asked. The question goes to stderr, so that stdout may be a pipe. */
export function hasTerminal(): boolean {
  return process.stdin.isTTY && process.stderr.isTTY;
}

/** Anything but yes is no, and so are Ctrl-C and Ctrl-D. */
export function confirm(question: string): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  return new Promise((resolve) => {
    const unanswered = (): void => {
      process.stderr.write('\n');
      resolve(false);
    };
    terminal.once('close', unanswered).question(`${question} [y/N] `, (answer) => {
      terminal.off('close', unanswered).close();
      resolve(/^y(?:es)?$/i.test(answer.trim()));
    });
  });
}
