import { constants } from 'node:os';

/** Resolves at the first SIGINT or SIGTERM. Another SIGINT, from someone tired of waiting, exits at once. */
export function stopRequested(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    let firstAt: number | undefined;
    const onSignal = (signal: NodeJS.Signals): void => {
      firstAt ??= performance.now();
      // Under npm one Ctrl-C arrives twice: from the terminal, and passed on by npm.
      if (signal === 'SIGINT' && performance.now() - firstAt > 500)
        process.exit(128 + constants.signals.SIGINT);
      resolve(signal);
    };
    process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  });
}
